"""What the controller needs from a phase estimator."""

from abc import ABC, abstractmethod

from dbs_protocol.settings import Settings


class Estimator(ABC):
    """It sees one sample at a time, so its output cannot depend on the size of the blocks."""

    frequency_hz: float
    """The rate at which the phase is expected to go on."""
    lock_s: float
    """How much unbroken signal it needs, at the start and after a gap, before it can be trusted."""

    @abstractmethod
    def step(self, sample: float) -> complex:
        """Take a finite sample. Return amplitude × exp(i × phase), with phase 0 at the peak."""

    @abstractmethod
    def bridge(self) -> complex:
        """Pass over a blanked sample."""


class EstimatorSettings(Settings, ABC):
    kind: str

    @abstractmethod
    def build(self, rate_hz: float) -> Estimator:
        """Raise `MismatchError` if the rate will not do."""
