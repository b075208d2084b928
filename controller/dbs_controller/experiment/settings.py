"""The `[experiment]` table of a config."""

import math
from collections import Counter
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, WithJsonSchema, model_validator

from dbs_controller.strategies import STRATEGIES
from dbs_controller.strategies.base import StrategySettings
from dbs_protocol.settings import Settings, suggestion

Control = Literal["none", "random-phase", "open-loop", "replay"]


class Condition(Settings):
    name: str = Field(default="", max_length=60)
    """The condition's name. By default it is its control, its phase or its strategy's kind."""
    strategy: Annotated[
        SerializeAsAny[StrategySettings] | None,
        BeforeValidator(STRATEGIES.parse),
        WithJsonSchema({"type": "object"}),
    ] = None
    """The condition's strategy, as a table like `controller.strategy`, which is the default."""
    phase_deg: float | None = Field(default=None, ge=-360, le=360)
    """A target phase that replaces the strategy's own."""
    phases: int | None = Field(default=None, ge=3, le=72)
    """Expands the condition into this many, with target phases evenly spaced around the cycle."""
    control: Control | None = None
    """`none` is the no-stimulation control. `random-phase` and `open-loop` give the strategy's
    bursts at random, or evenly at the rhythm's frequency. `replay` repeats an earlier block's."""
    of: str | None = None
    """The condition whose last block is replayed. By default the first that is no control."""
    times: int = Field(default=1, ge=1, le=100)
    """The number of the condition's blocks in each repeat."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.control and (self.phases or self.phase_deg is not None):
            raise ValueError("a control has no phase")
        if self.control in ("none", "replay") and self.strategy:
            raise ValueError(f"the control '{self.control}' has no strategy")
        if self.of and self.control != "replay":
            raise ValueError("only the control 'replay' takes `of`")
        return self


class Arm(NamedTuple):
    """One condition, with nothing left to a default."""

    name: str
    strategy: StrategySettings
    phase_deg: float | None
    control: Control | None
    of: str | None
    times: int


class Experiment(Settings):
    """With conditions, the run is a block experiment, and ends after its last block."""

    conditions: tuple[Condition, ...] = ()
    """The conditions to compare."""
    block_s: float = Field(default=5.0, ge=0.1, le=1e5)
    """The length of a block, in which one condition is given."""
    rest_s: float = Field(default=1.0, ge=0, le=1e5)
    """The time with no pulse before each block."""
    repeats: int = Field(default=3, ge=1, le=1000)
    """The number of repeats. Each gives every condition, in a newly shuffled order."""
    seed: int | None = Field(default=None, ge=0)
    """The seed of the blocks' order. By default it is the run's seed."""
    blind: bool = False
    """Keeps the condition and its pulses off the progress line and the live page."""
    patience_s: float = Field(default=120.0, gt=0)
    """The run fails if lack of a rhythm, or faults in the signal, hold one block up this long."""

    def strategies(self, default: StrategySettings) -> list[StrategySettings]:
        return [arm.strategy for arm in self.arms(default)]

    def arms(self, default: StrategySettings) -> list[Arm]:
        """`default` is `controller.strategy`. Raise `ValueError` if the conditions conflict."""
        arms = [arm for each in self.conditions for arm in _expand(each, each.strategy or default)]
        name, count = Counter(arm.name for arm in arms).most_common(1)[0]
        if count > 1:
            raise ValueError(f"two conditions are called '{name}'. Give each a name")
        sources = [arm.name for arm in arms if not arm.control]
        for index, arm in enumerate(arms):
            if arm.control == "replay":
                source = arm.of or next(iter(sources), "")
                if source not in sources:
                    raise ValueError(
                        f"there is no condition '{source}' to replay.{suggestion(source, sources)} "
                        "It cannot be a control"
                    )
                arms[index] = arm._replace(of=source)
        return arms


def _expand(condition: Condition, strategy: StrategySettings) -> list[Arm]:
    control, times = condition.control, condition.times
    aims = "target_phase_rad" in type(strategy).model_fields
    phased = condition.phases or condition.phase_deg is not None
    if (phased or control in ("random-phase", "open-loop")) and not aims:
        raise ValueError(f"a strategy of kind '{strategy.kind}' has no phase to set or to ignore")
    if not phased:
        control = control or ("none" if strategy.kind == "off" else None)
        name = condition.name or ("sham" if control == "none" else control or strategy.kind)
        return [Arm(name, strategy, None, control, condition.of, times)]
    arms, count = [], condition.phases or 1
    for index in range(count):
        phase_deg = ((condition.phase_deg or 0) + 360 * index / count) % 360
        update = {"target_phase_rad": math.radians(phase_deg), "target_phase_deg": None}
        known = {key: value for key, value in update.items() if hasattr(strategy, key)}
        numbered = f"{condition.name} {phase_deg:.0f}°".strip()
        name = condition.name if condition.name and count == 1 else numbered
        arms.append(Arm(name, strategy.model_copy(update=known), phase_deg, None, None, times))
    return arms
