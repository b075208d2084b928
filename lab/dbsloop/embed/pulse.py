"""What passes from a controller to a plant."""

from typing import NamedTuple


class Pulse(NamedTuple):
    """A waveform for one stimulation channel."""

    onset_s: float
    """Counted from the first sample."""
    channel: int
    pieces: tuple[tuple[float, float], ...]
    """(seconds, mA), one after the other. Negative is cathodic."""

    @property
    def end_s(self) -> float:
        """When its last piece ends."""
        return self.onset_s + sum(seconds for seconds, _ in self.pieces)

    def charge_nc(self, start_s: float, end_s: float) -> float:
        """What flows in this time, for a simulator whose step is longer than a pulse."""
        total, at_s = 0.0, self.onset_s
        for seconds, current_ma in self.pieces:
            total += current_ma * max(0.0, min(end_s, at_s + seconds) - max(start_s, at_s))
            at_s += seconds
        return 1e6 * total
