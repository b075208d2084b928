"""Random excitation for system identification, as large as it can be without harm."""

import math
import random

from dbs_controller.dsp import TINY
from dbs_controller.strategies.self_tuning.control_law import ControlLaw
from dbs_controller.strategies.self_tuning.forms import Form
from dbs_controller.strategies.self_tuning.grid import Grid

# Probes double in size in the first of these times on a steady rhythm, where one probe shows. On a
# noise-driven rhythm they take the second longer, which a rise of half in its power needs to show.
_DOUBLING_CYCLES = 0.5, 6.0
# If clinical probes could safely be `_TOO_WEAK` times their largest size, they become a square wave
# at the rhythm's frequency, which is more informative. Its phase is redrawn every `_WAVE_CYCLES`.
_TOO_WEAK, _WAVE_CYCLES = 2.0, 2


class Probes:
    def __init__(self, grid: Grid, form: Form, power: float, rng: random.Random) -> None:
        """`power` is the share by which the probes may raise the rhythm's power."""
        self._grid, self._form, self._power, self._random = grid, form, power, rng
        self._size, self._grown, self._square_wave = 0.0, 1.0, False
        self._wave_end, self._wave_phase = 0, 0.0

    def draw(self, index: int) -> float:
        """Return the probe's size for the bin with that number. It is 0 half of the time."""
        if self._square_wave:
            if index >= self._wave_end:
                self._wave_end = index + self._grid.bins(_WAVE_CYCLES)
                self._wave_phase = self._random.random()
            return self._size * ((index / self._grid.cycle + self._wave_phase) % 1 < 1 / 2)
        signs = (-1, 1, 0, 0) if self._form.signed else (1, 0)
        return self._size * self._random.choice(signs)

    def added_power(self, law: ControlLaw, baseline_power: float) -> float:
        """Return the share by which probes of size 1 would raise the rhythm's power."""
        form = self._form
        variance = 1 / (len(form.pattern) + self._grid.choices) if form.signed else 1 / 4
        return law.power_gain * variance / baseline_power + TINY

    def resize(self, law: ControlLaw, baseline_power: float) -> None:
        allowed = math.sqrt(self._power / self.added_power(law, baseline_power))
        self._size = min(1.0, max(min(self._grown, allowed), self._form.least))
        self._square_wave = self._size == 1 and allowed > _TOO_WEAK and not self._form.signed

    def grow(self, law: ControlLaw, baseline_power: float) -> None:
        """Enlarge the probes. Call it once for each cycle of probing."""
        steady, noisy = _DOUBLING_CYCLES
        self._grown = self._size * 2 ** (
            1 / (steady + noisy * min(1.0, law.noise_power / baseline_power))
        )
        self.resize(law, baseline_power)

    def halve(self) -> None:
        self._grown = self._size = self._size / 2
        self._square_wave = False
