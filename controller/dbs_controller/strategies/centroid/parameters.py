"""The keys of the `centroid` strategy."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dbs_controller.strategies.base import StrategySettings


class CentroidParameters(StrategySettings):
    kind: Literal["centroid"] = "centroid"
    method: Literal["area", "wire"] = "area"
    """The centroid of the area inside the cycle, or of the curve itself."""
    kick: Literal["balanced", "full"] = "balanced"
    """Small balanced kicks, or the paper's single unbalanced one, all the way to the target."""
    target: Literal["centroid", "ridge"] = "centroid"
    """With full kicks, `ridge` moves the target along X to where the return takes longest."""
    max_current_ma: float = Field(default=1.0, gt=0)
    """The largest current on either channel. A kick that needs more is scaled down, and keeps its
    direction."""
    width_us: float = Field(default=880.0, gt=0, le=1e7)
    """The width of a kick, and of its recharge."""
    gain: float = Field(default=0.3, gt=0, le=10)
    """The share of the distance to the target that a balanced kick and its recharge cover."""
    recharge_after_cycles: float = Field(default=0.38, ge=0.02, le=0.9)
    """The time from the start of a kick to the start of its recharge."""
    aim_lag_rad: float = 0.4
    """A balanced kick is aimed this far behind the state. A population follows a push late."""
    x_share: float = Field(default=0.65, ge=0)
    """Scales a balanced kick's X part. A push on a fast variable partly slides back."""
    quiet_fraction: float = Field(default=0.01, ge=0)
    """No balanced kick is given this near the target, as a share of the baseline cycle's size."""
    test_current_ma: float = Field(default=1.0, gt=0)
    """The current of the test pulses, which show what each channel does. `max_current_ma` caps
    it too."""
    test_width_us: float = Field(default=300.0, gt=0, le=1e7)
    """The width of each of a test pulse's two phases. It grows to `width_us` if noise hides
    them."""

    @model_validator(mode="after")
    def _ridge_needs_full_kicks(self) -> Self:
        if self.target == "ridge" and self.kick != "full":
            raise ValueError("target 'ridge' is learnt from full kicks, so it needs kick = 'full'")
        return self
