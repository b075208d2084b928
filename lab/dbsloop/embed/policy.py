"""What a learnt policy sees and does, in the environment and as a strategy alike."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import create_model

from dbs_controller import Context, Observation, Stimulus, Strategy, StrategySettings

Seen = NDArray[np.float32]
Policy = Callable[[Seen], Any]

MOST_SDS = 10.0
"""What is seen is clipped here."""
# A smaller action gives no pulse, or a policy could never rest.
_REST = 0.05


class Rules(NamedTuple):
    step_s: float
    history: int
    current_ma: float
    width_s: float
    gap_s: float

    def pieces(self, action: Any) -> tuple[tuple[float, float], ...]:
        share = float(np.clip(np.nan_to_num(np.ravel(action)[0]), -1, 1))
        if abs(share) < _REST:
            return ()
        current_ma = share * self.current_ma
        return (self.width_s, current_ma), (self.gap_s, 0.0), (self.width_s, -current_ma)


class Sight:
    """The signal's mean in each of the last steps, in SDs of the baseline."""

    def __init__(self, rules: Rules) -> None:
        self.mean, self.sd = 0.0, 1.0
        self._means: deque[float] = deque([math.nan] * rules.history, rules.history)
        self._baseline: list[float] = []

    def take(self, samples: Iterable[float], baseline: bool) -> Seen:
        self._means.append(float(np.mean(list(samples))))
        if baseline:
            self._baseline += [self._means[-1]] * math.isfinite(self._means[-1])
        elif self._baseline:
            self.mean, self.sd = (
                float(np.mean(self._baseline)),
                float(np.std(self._baseline)) or 1.0,
            )
            self._baseline = []
        seen = np.nan_to_num((np.array(self._means) - self.mean) / self.sd)
        return np.array(np.clip(seen, -MOST_SDS, MOST_SDS), np.float32)


class Learnt(Strategy):
    needs_rhythm = reads_other_channels = False

    def __init__(self, policy: Policy, rules: Rules, context: Context) -> None:
        self._policy, self._rules, self._sight = policy, rules, Sight(rules)
        self._size = max(1, round(rules.step_s * context.device.rate_hz))
        self._samples: list[float] = []

    def step(self, now: Observation) -> Stimulus | None:
        self._samples += now.signal
        if len(self._samples) < self._size:
            return None
        seen, self._samples = self._sight.take(self._samples, now.baseline), []
        if not now.may_stimulate or not (pieces := self._rules.pieces(self._policy(seen))):
            return None
        # As in the environment, an action is lost while the last pulse is still playing.
        return (
            Stimulus(now.safe_s, {0: pieces}) if now.earliest_s <= now.time_s + now.lead_s else None
        )


def settings_of(policy: Policy, rules: Rules, kind: str) -> type[StrategySettings]:
    class Base(StrategySettings):
        def build(self, context: Context) -> Strategy:
            return Learnt(policy, rules, context)

    return create_model("PolicySettings", __base__=Base, kind=(str, kind))
