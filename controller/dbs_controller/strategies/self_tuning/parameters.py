"""The settings of `self-tuning`."""

from typing import Literal

from pydantic import Field

from dbs_controller.strategies.base import StrategySettings


class SelfTuningParameters(StrategySettings):
    kind: Literal["self-tuning"] = "self-tuning"
    max_current_ma: float = Field(default=1.0, gt=0)
    """The largest current. The limits may lower it."""
    max_pulses: int = Field(default=8, ge=1, le=8)
    """A kick is one pulse of 1.4% of a cycle, or up to this many end to end."""
    clinical_width_us: float | None = Field(default=None, gt=0, le=1e4)
    """If set, bursts of cathodic pulses of this width replace the kicks. Each has its recharge at
    once. They are also used, at 90 µs, if the limit on phase width is too narrow for a kick."""
    clinical_rate_hz: float = Field(default=130.0, gt=0)
    """The rate of clinical pulses within a burst. To fit a whole number into the model's time step,
    they may come up to a tenth faster, or slower."""
    rest_every_cycles: float = Field(default=200.0, ge=10)
    """While the rhythm is quiet, stimulation stops this often, and resumes only if it returns."""
    probe_power: float = Field(default=0.1, gt=0, le=1)
    """The share by which probes are expected to raise the rhythm's power. More learns faster."""
    patience_cycles: int = Field(default=250, ge=10)
    """If no effect is proven within this many cycles, the strategy reports that and stops. An
    effect that is beginning to show gets twice as long."""
    retry_after_s: float = Field(default=60.0, gt=0)
    """After finding no effect, the strategy waits this long, and then probes again from its
    smallest pulse. The wait doubles each time. An arming ends it."""
    max_push: float = Field(default=0.4, gt=0, le=10)
    """The most that one stimulus may move the rhythm, as a share of its unstimulated size."""
    longest_delay_cycles: float = Field(default=2.25, ge=0, le=10)
    """The longest delay from a pulse to its effect that the ARX model allows."""
    memory_cycles: int = Field(default=1000, ge=50, le=10_000)
    """The length of the history to which the ARX model is fitted."""
