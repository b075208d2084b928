"""What a board's drivers must do. The clock, the gate, arming and gaps are handled for them.

The methods are called from the plant's one thread, between frames. A driver that cannot go on
raises `DbsloopError`, and one that is set up wrongly raises `InputError`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator

from dbs_protocol.errors import InputError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.output import Shapes
from dbs_protocol.safety.waveform import Waveform, Waveforms
from dbs_protocol.settings import Settings, suggestion


class Samples(NamedTuple):
    values: NDArray[np.float64]
    """A row for each sample, oldest first, and a column for each channel."""
    counters: NDArray[np.int64] | None = None
    """The board's own count of each sample, if it has one. It shows exactly what was lost."""


class Source(ABC):
    channels: tuple[str, ...]
    rate_hz: float
    counter_modulus: int | None = None
    """Where `Samples.counters` wraps to 0. One that counts packets is recognised, and used too."""
    units: tuple[str, ...] = ()
    """The unit of each channel, if they are known."""
    taken_s: float | None = None
    """When the last sample of the last read was taken, on the clock of `time.perf_counter`. Only
    for a board that stamps its samples. A time that cannot be true is ignored."""
    stimulated: NDArray[np.bool_] | None = None
    """For each sample of the last read, whether the stimulator's current flowed, if it can tell."""
    at_compliance_limit: NDArray[np.bool_] | None = None
    """For each sample of the last read, whether the stimulator lacked the voltage to drive its
    current. It is used only together with `stimulated`."""

    @abstractmethod
    def read(self) -> Samples | None:
        """All that has arrived since the last call, or None. It never waits."""

    @abstractmethod
    def close(self) -> None: ...


class SourceSettings(Settings, ABC):
    kind: str
    latency_ms: float = Field(default=0.0, ge=0, le=1000)
    """The least time from taking a sample to its arrival here, as `dbsloop hil` measures it."""
    gap_ms: float | None = Field(default=None, gt=0)
    """Samples that stay this far behind the clock follow a loss. By default it is learnt from the
    jitter, and is at least 10."""
    listen_s: float = Field(default=1.0, ge=0, le=60)
    """How long its chunks and jitter are watched before the stream begins."""

    @abstractmethod
    def build(self) -> Source:
        """Open the board and start its stream."""


class Stimulator(ABC):
    """A stimulator's driver. It gets only waveforms that passed the gate, in its steps and
    ticks."""

    channels: int
    tick_hz: int
    step_ma: float
    shapes: Shapes = "any"
    """`biphasic` if it plays only one phase, a pause, and one phase of the other sign."""
    schedule_ahead_s: float = 0.0
    """How long before an onset it must be told, if it can start a waveform by its own clock."""
    drives_current: bool = True
    """Whether it drives real current. If so, it stays disarmed until a person arms it."""
    always_needs_arming: bool = False
    """Whether it must be armed even when it drives no current, as in a vendor's demo mode."""
    refractory_period_s: float = 0.0
    """How long it ignores triggers after a waveform. One that is due sooner is dropped as late."""

    only_waveform: Waveform | None = None
    """The preset waveform of a stimulator that can play only one."""

    def shows_in(self, source: Source) -> bool:
        """Called once. Whether that source will now fill in `stimulated` for this stimulator."""
        return False

    def idle(self) -> None:  # noqa: B027 - few need it
        """Called several times in each millisecond of the stream, and now and then before it."""

    def prepare(self, waveforms: Waveforms) -> None:  # noqa: B027 - few need it
        """Load the waveforms that come next. Nothing is playing, and `play` may never follow."""

    @abstractmethod
    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        """Start after `delay_s`, which is 0 unless it can schedule.

        Return as soon as the stimulator has the trigger: that moment is what the recording gets.
        If it raises, the waveform is recorded as uncertain.
        """

    @abstractmethod
    def close(self) -> None:
        """Leave the output at rest. Whatever is playing must first end whole."""


class StimulatorSettings(Settings, ABC):
    kind: str
    limits: Limits = Limits()
    unset_limits: tuple[str, ...] = Field(default=(), validate_default=True)
    """The limits that nobody has set, which `dbsloop arm` marks. dbsloop writes this list into a
    config that spells every key out. To confirm a default there, take its name off."""
    resume_within_s: float = Field(default=1.0, ge=0, le=3600)
    """After a longer fault, an output that drives current needs a person to arm it again."""
    keep_armed: bool = False
    """Let such an output stay armed through any fault, and for any controller that comes next."""
    delay_ms: float = Field(default=0.0, ge=0, le=50)
    """With a real board, the time from a trigger to its current. Triggers go that much sooner."""
    onset_tolerance_us: float = Field(default=500.0, gt=0, le=5000)
    """With a real board, a waveform that cannot start within this of its onset is dropped."""

    @field_validator("unset_limits", mode="before")
    @classmethod
    def _still_at_their_defaults(cls, listed: Any, fields: ValidationInfo) -> Any:
        limits = fields.data.get("limits", Limits())
        if not isinstance(listed, list | tuple):
            return listed
        return tuple(
            name
            for name, value in limits
            if value == Limits.model_fields[name].default
            and (name not in limits.model_fields_set or name in listed)
        )

    @abstractmethod
    def build(self) -> Stimulator:
        """Open the stimulator, with its output at rest."""


def column_of(channel: int | str, labels: Sequence[str], owner: str) -> int:
    """For a source that lets its user choose channels by label or by index."""
    if isinstance(channel, int) and 0 <= channel < len(labels):
        return channel
    if isinstance(channel, str) and channel in labels:
        return labels.index(channel)
    raise InputError(
        f"{owner} has no channel {channel!r}.{suggestion(str(channel), labels)} "
        f"Its channels: {', '.join(labels)}"
    )
