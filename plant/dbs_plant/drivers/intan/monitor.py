"""Checks during a run that RHX is still acquiring, and still holds the pulse that it was given.

A person can edit stimulation parameters only while RHX is stopped. Ending the run at any stop
therefore keeps every trigger away from an edited pulse.
"""

from itertools import cycle
from time import monotonic

from dbs_plant.drivers.intan.commands import Query, Rhx
from dbs_plant.drivers.intan.parameters import Parameters, as_text, matches, refuse_shared_trigger
from dbs_protocol.errors import DbsloopError

# RHX keeps every command in its window's log, so it is asked sparingly: for the run mode at every
# other poll, and in between for each parameter in turn.
_POLL_INTERVAL_S = 0.1
# If the run mode goes unchecked for longer, a person could stop RHX, edit it and restart it unseen.
_LONGEST_GAP_S = 1.0


def require_running(run_mode: str) -> None:
    if run_mode == "Stop":
        raise DbsloopError(
            "Intan RHX was stopped during the run. It ignores triggers then, and its stimulation "
            "parameters can be edited. Start recording in RHX first, and then start a new run."
        )


class Monitor:
    def __init__(self, rhx: Rhx, channel: str, key: str, parameters: Parameters) -> None:
        self._rhx, self._channel, self._key = rhx, channel, key
        self._expected = {f"{channel}.{name}": value for name, value in parameters.items()}
        self._names = cycle(each for name in self._expected for each in ("RunMode", name))
        self._query: Query | None = None
        self._asked_s = self._mode_asked_s = monotonic()

    def poll(self) -> None:
        """Raise if RHX has stopped or changed. This waits for RHX only after a gap in the polls."""
        if self._query:
            self._rhx.receive()
            if self._query.value is not None:
                self._check(self._query.name, self._query.value)
                self._query = None
        now_s = monotonic()
        if now_s - self._mode_asked_s > _LONGEST_GAP_S:
            self._check_everything()
        elif not self._query and now_s - self._asked_s >= _POLL_INTERVAL_S:
            self._query, self._asked_s = self._rhx.ask(next(self._names)), now_s
            if self._query.name == "RunMode":
                self._mode_asked_s = now_s

    def _check_everything(self) -> None:
        refuse_shared_trigger(self._rhx, self._channel, self._key)
        for name in (*self._expected, "RunMode"):
            self._check(name, self._rhx.get(name))
        self._mode_asked_s = monotonic()

    def _check(self, name: str, value: str) -> None:
        if name == "RunMode":
            require_running(value)
        elif not matches(value, expected := self._expected[name]):
            raise DbsloopError(
                f"In Intan RHX, {name} was changed from {as_text(expected)} to {value} during "
                "the run. Set the pulse in plant.stimulator.pulse, and start a new run."
            )
