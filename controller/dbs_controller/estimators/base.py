"""What the controller needs from a phase estimator."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from dbs_controller.dsp import Array
from dbs_controller.dsp.peaks import FEWEST_SAMPLES, Band, Rhythm
from dbs_protocol.errors import MismatchError
from dbs_protocol.settings import Settings


class Sensing(NamedTuple):
    """The signal that an estimator is being built for."""

    rate_hz: float
    baseline_s: float = 2.0
    """How long it may learn before pulses are wanted."""
    lead_s: float = 0.001
    """How far after a sample the next onset will usually be."""

    def require_rate(self, frequency_hz: float) -> None:
        needed_hz = FEWEST_SAMPLES * frequency_hz
        if self.rate_hz < needed_hz:
            raise MismatchError(
                f"a rhythm of {frequency_hz:g} Hz needs at least {needed_hz:g} "
                f"samples a second, and the device gives {self.rate_hz:g}"
            )


class Estimator(ABC):
    """It sees one sample at a time, so its output cannot depend on the size of the blocks."""

    frequency_hz: float
    """The rate at which the phase is expected to go on."""
    lock_s: float
    """How much unbroken signal it needs, at the start and after a gap, before it can be trusted."""
    confidence: float = 1.0
    """From 0 to 1: how far the rhythm now stands above the background. 0 while it calibrates.

    The controller checks for itself that there is a rhythm, so the default is safe.
    """
    rhythm: bool = True
    """Set by the controller: false while it finds only noise in the band."""
    calibrating: bool = False
    """True until it has first tuned itself to the signal."""
    relative_bandwidth: float = 0.5
    """The width of the band that it follows, as a share of the frequency."""
    search_hz: Band | None = None
    """Where `recalibrate` may send it, if it finds its own frequency."""
    ahead: complex | None = None
    """Its forecast for `Sensing.lead_s` after the last sample, if it makes one."""

    @abstractmethod
    def step(self, sample: float) -> complex:
        """Take a finite sample. Return amplitude × exp(i × phase), with phase 0 at the peak."""

    @abstractmethod
    def bridge(self) -> complex:
        """Pass over an invalid sample, and return the estimate as `step` does."""

    def expected(self) -> float:
        """The next sample, if it can predict that well enough to stand in for a transient."""
        return math.nan

    def coast(self, block: Any, start: int) -> int:
        """No longer called. For a fast signal, see `EstimatorSettings.highest_hz`."""
        return start

    def recalibrate(self, rhythm: Rhythm) -> None:  # noqa: B027 - not all need it
        """A rhythm has appeared, so what it learnt before may have been learnt from noise."""

    def relearn(self, signal: Array, rate_hz: float) -> None:  # noqa: B027 - not all need it
        """What it has learnt from had artifacts. This is the last few seconds, cleaned and at about
        1 kHz or less."""

    def amend(self, changes: Array) -> None:  # noqa: B027 - not all can
        """Each of the last samples should have been greater by so much."""

    def idle(self) -> None:  # noqa: B027 - few need it
        """Work ahead, briefly, after an answer has gone. No output may depend on whether it ran."""


class EstimatorSettings(Settings, ABC):
    kind: str

    @abstractmethod
    def build(self, sensing: Sensing) -> Estimator:
        """Raise `MismatchError` if the signal will not do."""

    def highest_hz(self) -> float | None:
        """If this gives the fastest rhythm that it follows, a fast signal is decimated for it, to
        no less than 1 kHz. `Sensing` then describes the decimated signal."""
        return None
