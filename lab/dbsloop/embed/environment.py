"""A plant as a Gymnasium environment."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dbs_controller.settings import channel_index
from dbs_protocol.errors import InputError, missing_extra
from dbsloop.config import load_config
from dbsloop.config.own import register
from dbsloop.embed.plant import Plant
from dbsloop.embed.policy import MOST_SDS, Policy, Rules, Seen, Sight, settings_of
from dbsloop.embed.pulse import Pulse

try:
    import gymnasium
except ImportError:
    raise missing_extra("gymnasium", "dbsloop.Environment") from None


class Environment(gymnasium.Env):  # type: ignore[misc]
    """A Gymnasium environment over a config's plant, within both sides' limits.

    An observation is the signal's mean in each of the last steps, in SDs of the baseline. An action
    from −1 to 1 sets the current of one balanced pulse; under 0.05 it gives none. The reward is
    minus the signal's power, in the same units, less the action's cost. `info["refused"]` has the
    gate's reason, if it refused the pulse.

    Args:
        config: A preset's name, a TOML file or nested dicts. `reset` plays its baseline, and an
            episode is truncated at its `duration_s`.
        overrides: Values by dotted key.
        step_ms: The time from one action to the next.
        history: The number of steps in an observation.
        current_ma: The current of an action of 1.
        width_us: Of the pulse, and of its recharge.
        gap_us: The pause between the two. No other pulse can begin before the recharge has ended.
        cost: Of an action of 1 that is played.
    """

    def __init__(
        self,
        config: str | Path | dict[str, Any] = "self-tuning",
        overrides: Mapping[str, Any] | None = None,
        *,
        step_ms: float = 5.0,
        history: int = 20,
        current_ma: float = 1.0,
        width_us: float = 1500.0,
        gap_us: float = 15_000.0,
        cost: float = 0.1,
    ) -> None:
        if not (min(step_ms, history, current_ma, width_us) > 0 and gap_us >= 0):
            raise InputError("step_ms, history, current_ma and width_us must be above 0.")
        self._config = loaded = load_config(config, overrides)
        limits = loaded.controller.limits.stricter(loaded.plant.stimulator.limits)
        self._table = loaded.model_dump(exclude_none=True)
        self._table["plant"]["stimulator"]["limits"] = limits.model_dump()
        self._rules = Rules(step_ms / 1e3, history, current_ma, width_us / 1e6, gap_us / 1e6)
        self._cost = cost
        self.observation_space = gymnasium.spaces.Box(-MOST_SDS, MOST_SDS, (history,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1, 1, (1,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Seen, dict[str, Any]]:
        """Make a new plant, and live through its baseline."""
        super().reset(seed=seed)
        own = int(self.np_random.integers(2**31)) if seed is None else seed
        self.plant = plant = Plant(self._table, seed=own)
        self._channel = channel_index(self._config.controller.channel, plant.channels)
        frame = self._config.plant.block_size or max(1, round(plant.rate_hz / 1000))
        self._frames = math.ceil(max(1, round(self._rules.step_s * plant.rate_hz)) / frame)
        self._sight = Sight(self._rules)
        while plant.time_s + self._rules.step_s < self._config.controller.baseline_s:
            self._sight.take(plant.step((), self._frames)[:, self._channel], True)
        seen = self._sight.take(plant.step((), self._frames)[:, self._channel], False)
        return seen, {"time_s": plant.time_s}

    def step(self, action: Any) -> tuple[Seen, float, bool, bool, dict[str, Any]]:
        """Play the action's pulse a latency budget from now, and go on by one step."""
        plant, pieces = self.plant, self._rules.pieces(action)
        onset_s = plant.time_s + self._config.controller.budget_ms / 1e3
        samples = plant.step([Pulse(onset_s, 0, pieces)] if pieces else [], self._frames)
        seen = self._sight.take(samples[:, self._channel], False)
        refused = plant.refused[0][1] if plant.refused else ""
        share = pieces[0][1] / self._rules.current_ma if pieces and not refused else 0.0
        reward = -(float(seen[-1]) ** 2) - self._cost * share**2
        return seen, reward, False, plant.finished, {"time_s": plant.time_s, "refused": refused}

    def register(self, policy: Policy, kind: str = "policy") -> str:
        """Make a function from an observation to an action into a strategy. Return its kind.

        It can then be run, compared and scored like any other.
        """
        register(settings_of(policy, self._rules, kind))
        return kind
