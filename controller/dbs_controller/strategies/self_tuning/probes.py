"""Random stimuli, as large as they can be without stirring the rhythm much."""

import math
import random

from dbs_controller.strategies.self_tuning.forms import Form
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.plan import Plan

# Where noise drives the rhythm, probes that add half to its power take the second of these to show.
# So that is the time in which they may double. On a steady rhythm one probe shows.
_DOUBLING_CYCLES = 0.5, 6.0
# Clinical probes that could be this many times their largest come in step with the rhythm instead,
# which tells several times as much. Their phase is drawn anew after this many cycles.
_TOO_WEAK, _WAVE_CYCLES = 2.0, 2


class Probes:
    def __init__(self, grid: Grid, form: Form, power: float, rng: random.Random) -> None:
        """`power` is the share that they may add to the rhythm's."""
        self._grid, self._form, self._power, self._random = grid, form, power, rng
        self._size, self._grown, self._in_step = 0.0, 1.0, False
        self._wave_end, self._wave_phase = 0, 0.0

    def draw(self, index: int) -> float:
        """The size for the bin with that number. It is 0 half of the time."""
        if self._in_step:
            if index >= self._wave_end:
                self._wave_end = index + self._grid.bins(_WAVE_CYCLES)
                self._wave_phase = self._random.random()
            return self._size * ((index / self._grid.cycle + self._wave_phase) % 1 < 1 / 2)
        signs = (-1, 1, 0, 0) if self._form.signed else (1, 0)
        return self._size * self._random.choice(signs)

    def stir(self, plan: Plan, usual: float) -> float:
        """The share that they would add to the rhythm's power at size 1."""
        form = self._form
        variance = 1 / (len(form.pattern) + self._grid.choices) if form.signed else 1 / 4
        return plan.stir * variance / usual + 1e-300

    def resize(self, plan: Plan, usual: float) -> None:
        gentle = math.sqrt(self._power / self.stir(plan, usual))
        self._size = min(1.0, max(min(self._grown, gentle), self._form.least))
        self._in_step = self._size == 1 and gentle > _TOO_WEAK and not self._form.signed

    def grow(self, plan: Plan, usual: float) -> None:
        """After a cycle of them."""
        steady, noisy = _DOUBLING_CYCLES
        self._grown = self._size * 2 ** (1 / (steady + noisy * min(1.0, plan.chance / usual)))
        self.resize(plan, usual)

    def halve(self) -> None:
        self._grown = self._size = self._size / 2
        self._in_step = False
