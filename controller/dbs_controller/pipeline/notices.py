"""What the user is told of a stream: cautions, the rhythm's comings and goings, and time held."""

import math
from collections.abc import Iterable

from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event, Record

# A rhythm that has not been seen by the end of the baseline is given this long before it is missed:
# an estimator may only just have said where to look.
_GRACE_S = 1.0
_CAUTIONS = {
    "clock": "The source's clock cannot be followed, so no pulse is timed by the rhythm. Its rate "
    "may not be the one that it states, or it has too much jitter. `dbsloop check` measures both.",
    "slow": "This rig is too slow for a rhythm of {:.3g} Hz: its pulses are timed about {:.0f} ms "
    "ahead, which adds a phase error of ±{:.0f}°. Make the source's chunks and latency shorter.",
}


class Notices:
    def __init__(self, cautions: Iterable[str], frequency_hz: float) -> None:
        self.switch_on_s = math.inf
        self.rhythm = True
        """What the user was last told."""
        self._records: list[Record] = [Event(0.0, EventName.CAUTION, text) for text in cautions]
        self._untold, self._held_s = dict(_CAUTIONS), dict[str, float]()
        self._reported_hz, self._seen = frequency_hz, False

    def switch_on(self, time_s: float) -> None:
        self.switch_on_s = time_s
        self._records.append(Event(time_s, EventName.SWITCH_ON))

    def caution(self, time_s: float, kind: str, *figures: float) -> None:
        """Each kind is given once."""
        if text := self._untold.pop(kind, None):
            self._records.append(Event(time_s, EventName.CAUTION, text.format(*figures)))

    def hold(self, time_s: float, cause: str, seconds: float) -> None:
        if cause and time_s >= self.switch_on_s:
            self._held_s[cause] = self._held_s.get(cause, 0) + seconds

    def rhythm_changed(self, time_s: float, since_s: float) -> None:
        """Each is a record of its own, as the event log keeps only the first time of a batch."""
        if since_s > self.switch_on_s or time_s >= self.switch_on_s + _GRACE_S:
            self.rhythm = not self.rhythm
            name = EventName.RHYTHM_FOUND if self.rhythm else EventName.RHYTHM_LOST
            self._records.append(Event(max(since_s, self.switch_on_s), name))

    def take(
        self, time_s: float, state: dict[str, float], frequency_hz: float, rhythm: bool
    ) -> list[Record]:
        """`state` is the strategy's."""
        records, self._records = self._records, []
        state = {name: float(value) for name, value in state.items()}
        # What an estimator makes of noise is no rhythm's frequency.
        self._seen = self._seen or rhythm
        if self._seen and frequency_hz != self._reported_hz:
            self._reported_hz = math.nan  # once it has moved, it is always reported
            state["frequency_hz"] = frequency_hz
        held_s, self._held_s = self._held_s, {}
        values = {EventName.STRATEGY: state, EventName.HELD: held_s}
        return records + [Event(time_s, name, values=each) for name, each in values.items() if each]
