"""What a device says about itself at the handshake."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field, ValidationError, model_validator

from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.limits import UNLIMITED, Limits
from dbs_protocol.safety.output import MAX_CHANNELS, Output
from dbs_protocol.wire.messages import VERSION, Welcome

MAX_RATE_HZ = 100_000
MAX_BLOCK_SIZE = 4096
USUAL_WATCHDOG_MS = 100.0
USUAL_RESUME_S = 1.0

# The first release's controller refuses a key of `limits` that it does not know, so later limits
# travel in `more_limits`. These values stand for a device that does not have them.
_LATER_LIMITS = {"max_waveform_ms": UNLIMITED, "min_rest_ms": 0.0}

MAX_NAME = 200  # characters
Name = Annotated[str, Field(max_length=MAX_NAME)]


class DeviceInfo(Output):
    # A later device may say more than this controller knows to ask.
    model_config = ConfigDict(extra="ignore")

    name: Name
    channels: tuple[Name, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    rate_hz: float = Field(ge=1, le=MAX_RATE_HZ)
    block_size: int = Field(ge=1, le=MAX_BLOCK_SIZE)
    """The usual number of samples in a frame."""
    units: tuple[Name, ...] = ()
    """The unit of each channel, if the device states them."""
    usual_age_ms: float = Field(default=0.0, ge=0, le=10_000)
    """What its frames' age is likely to be."""
    several_commands: bool = False
    """Whether an answer may hold more than one."""
    schedules_onsets: bool = True
    """False where the host triggers each waveform, so that onsets carry its jitter."""
    artifact_free: bool = False
    """True if stimulation leaves no artifact in the samples, so that none need be imputed."""
    unset_limits: tuple[Name, ...] = ()
    """The limits that are only defaults, as nobody set them for this device."""
    source: Name = ""
    """`model`, `recording` or `board`, if it says."""
    stimulator: Name = ""
    """The kind of its stimulator, if it says."""
    drives_current: bool = True
    """False if no current flows anywhere, as where the stimulator is only emulated."""
    resume_within_s: float | None = Field(default=None, ge=0)
    """After a longer fault, the output needs a person to arm it again. None if it never does."""
    watchdog_ms: float = Field(ge=10, le=10_000)
    """How long the controller may be silent, and how long after its frame a waveform may start."""
    realtime: bool = True
    """False where the device's clock stands still until each frame is answered."""

    @model_validator(mode="before")
    @classmethod
    def _gather_limits(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not isinstance(table.get("limits"), dict):
            return table
        more = table.get("more_limits")
        stated = _LATER_LIMITS | table["limits"] | (more if isinstance(more, dict) else {})
        # A default must never stand in for what a stimulator can safely do.
        if missing := sorted(Limits.model_fields.keys() - stated):
            raise ValueError(f"its limits are missing {', '.join(missing)}")
        limits = {name: stated[name] for name in Limits.model_fields}
        return {"resume_within_s": USUAL_RESUME_S} | table | {"limits": limits}

    def for_welcome(self) -> dict[str, Any]:
        table = self.model_dump()
        return table | {"more_limits": {name: table["limits"].pop(name) for name in _LATER_LIMITS}}

    @property
    def ticks_per_sample(self) -> float:
        return self.tick_hz / self.rate_hz


def read_device(welcome: Welcome) -> DeviceInfo:
    if welcome.version != VERSION:
        raise MismatchError(f"it speaks version {welcome.version}, not {VERSION}")
    try:
        return DeviceInfo.model_validate(welcome.device)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        cause = first["msg"].removeprefix("Value error, ")
        raise MismatchError(
            f"its description is wrong at {key}: {cause}" if key else cause
        ) from None
