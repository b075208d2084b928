"""What the chain needs from a stage."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dbs_controller.deferred import Work
from dbs_controller.dsp import HOP_S
from dbs_controller.dsp.decimation import decimation_factor
from dbs_controller.dsp.peaks import USUAL_BAND_HZ, Band
from dbs_controller.stages.block import HUGE, Block
from dbs_controller.stages.window import Window
from dbs_protocol.settings import Settings
from dbs_protocol.wire.events import EventName


class Report(NamedTuple):
    """Something that a stage met. With no name, it only says that the stage's output has jumped."""

    name: EventName | None
    sample: int
    channel: int = 0
    duration: int = 1
    """How many samples a fault has lasted for."""
    detail: str = ""
    values: dict[str, Any] | None = None


@dataclass(frozen=True)
class StageContext:
    """The signal that a stage is being built for."""

    rate_hz: float
    channels: tuple[str, ...]
    """The names of a block's columns. The phase is estimated on the first."""
    band_hz: Band = USUAL_BAND_HZ
    """Where the rhythm is expected."""
    named_hz: float | None = None
    """The rhythm's frequency, if the config gives it."""
    blanking_s: float | None = None
    """How long an artifact outlasts its pulse. None if pulses do not show in the samples."""
    longest_gap: int = 50
    """No fault is reported for fewer samples than this that are flat or invalid."""
    reports: list[Report] = field(default_factory=list)
    """Where the built-in stages put their reports."""

    @property
    def factor(self) -> int:
        """Slow analyses decimate by this."""
        return decimation_factor(self.rate_hz, self.named_hz or self.band_hz[1])

    @property
    def hop(self) -> int:
        """The samples from one `Stage.update` to the next."""
        return self.factor * max(1, round(HOP_S * self.rate_hz / self.factor))


class Bounds(NamedTuple):
    """Samples between `low` and `high`, each different from the last but within `step` of it."""

    low: float = -HUGE
    high: float = HUGE
    step: float = HUGE


class Stage(ABC):
    """One step of the signal chain. Its output must not depend on the size of the blocks."""

    @abstractmethod
    def process(self, block: Block) -> Block:
        """Return the block itself, or `block.replace(samples)`."""

    def skip(self, samples: int) -> None:  # noqa: B027 - few need it
        """That many samples were lost before the next block."""

    def update(self, sample: int, rhythm: bool) -> None:  # noqa: B027 - few need it
        """Called about ten times a second, before that sample. `rhythm` says if there is one."""

    def passes(self) -> Bounds | None:
        """The samples that it leaves unchanged until the next `update`, after a valid block and
        with no pulse due. If all stages give bounds, these are answered first and shown later."""
        return None

    def idle(self) -> bool:
        """Work ahead briefly, after an answer has gone, and return False once there is no more to
        do until the next `update`. No output may depend on whether it ran."""
        return False


class AdaptiveStage(Stage):
    """A stage that learns an artifact from the last few seconds of each channel."""

    @abstractmethod
    def fit(self, channel: int, window: Window) -> Work[tuple[Window, Any]]:
        """Return the window without the artifact, and a model of it. It must change no state."""

    @abstractmethod
    def adopt(self, channel: int, model: Any, sample: int) -> None:
        """Use what `fit` returned, from that sample on."""


class StageSettings(Settings, ABC):
    kind: str

    @abstractmethod
    def build(self, context: StageContext) -> Stage:
        """Raise `MismatchError` if the signal will not do."""
