"""Checks during a run that RHX is still acquiring, and still holds the pulse that it was given.

A person can edit stimulation parameters only while RHX is stopped. Ending the run at any stop
therefore keeps every trigger away from an edited pulse.
"""

from time import monotonic

from dbs_plant.drivers.intan.commands import Query, Rhx
from dbs_plant.drivers.intan.parameters import Parameters, as_text, matches, refuse_shared_trigger
from dbs_protocol.errors import DbsloopError

_POLL_INTERVAL_S = 0.2
# In a longer gap between two polls, a person could stop RHX, edit it and start it again unseen.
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
        self._query: Query | None = None
        self._asked_s = monotonic()

    def poll(self) -> None:
        """Raise if RHX has stopped or changed. This waits for RHX only after a gap in the polls."""
        if self._query:
            self._rhx.receive()
        if monotonic() - self._asked_s > _LONGEST_GAP_S:
            self._check_everything()
        elif self._query and self._query.values:
            self._check(self._query.values)
            self._query = None
        elif not self._query and monotonic() - self._asked_s >= _POLL_INTERVAL_S:
            self._query, self._asked_s = self._rhx.ask(self._expected), monotonic()

    def _check_everything(self) -> None:
        if self._query:
            self._check(self._rhx.wait(self._query))
        refuse_shared_trigger(self._rhx, self._channel, self._key)
        self._check(self._rhx.get_all(self._expected))
        self._query, self._asked_s = None, monotonic()

    def _check(self, values: dict[str, str]) -> None:
        require_running(values["RunMode"])
        for name, expected in self._expected.items():
            if not matches(values[name], expected):
                raise DbsloopError(
                    f"In Intan RHX, {name} was changed from {as_text(expected)} to {values[name]} "
                    "during the run. Set the pulse in plant.stimulator.pulse, and start a new run."
                )
