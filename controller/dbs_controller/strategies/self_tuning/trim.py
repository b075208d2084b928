"""Corrects the linear model where it is known to be biased, by trying and seeing.

A steady rhythm is a limit cycle. A pulse also shifts its phase for good, which a linear model takes
for a change of size at another phase. And clinical pulses have a mean, which moves the tissue's
working point. Strong stimuli soon leave the cycle behind, but those at the device's limit may not.
Then the phase and the mean are varied at random, and each moves the way that lowered the power.
"""

import math
import random
from collections import deque

from dbs_controller.strategies.self_tuning.grid import Grid

# In a block a limit cycle's size gets about half way to where it is going. The rest carries over.
_BLOCK_CYCLES, _CARRIED = 4, 0.5
# How far each is varied: a sixteenth of a cycle, and a quarter of the sizes' swing. Either costs
# under a tenth of the effect. A step is half as much, for a result of one SD.
_TURN_RAD, _BIAS, _STEP = math.tau / 16, 0.25, 0.5
# Beyond these the model would be of no use, and there would be no pulses, or no pauses.
_MOST_TURN_RAD, _MOST_BIAS = math.tau / 4, 0.75
# Stimuli that have been at their limit for this many blocks will not leave the cycle behind.
_STUCK_BLOCKS = 5
# The results' mean and SD are those of about this many blocks.
_MEMORY_BLOCKS = 6
_LONGEST_LAG_CYCLES = 30


class Trim:
    def __init__(self, grid: Grid, signed: bool) -> None:
        self._quarter, self._signed = grid.bins(1 / 4), signed
        self._tilt, self._swing = (1.0, 0.0, 0.0), 0.0
        self._random = random.Random(1)
        self._turn_rad = self._bias = self._mean = self._variance = 0.0
        self._cycles = self._results = self._limited = 0
        self._signs = 0, 0
        self._tried: deque[tuple[int, int]] = deque(maxlen=1 + _LONGEST_LAG_CYCLES)
        self._levels: deque[float] = deque(maxlen=1 + _BLOCK_CYCLES)

    def apply(self, sizes: list[float]) -> list[float]:
        """From the best sizes for the coming bins, which go on for a quarter of a cycle more."""
        (now, later, bias), others = self._tilt, sizes[self._quarter :]
        self._swing = math.hypot(sizes[0], others[0])
        bias *= self._swing
        return [now * a + later * b + bias for a, b in zip(sizes, others, strict=False)]

    def next_cycle(self, power: float, lag: int, at_limit: bool) -> None:
        """`lag` is the cycles until a stimulus shows in the power."""
        lag = min(lag, _LONGEST_LAG_CYCLES)
        self._levels.append(math.log(power + 1e-300))
        self._tried.append(self._signs)
        self._cycles += 1
        if (self._cycles - lag) % _BLOCK_CYCLES == 0 and self._cycles > lag + _BLOCK_CYCLES:
            self._learn(self._levels[-1] - _CARRIED * self._levels[0], *self._tried[-1 - lag])
        if self._cycles % _BLOCK_CYCLES == 0:
            self._limited = self._limited + 1 if at_limit and self._swing > 1 else 0
            choose = self._random.choice
            if self._limited > _STUCK_BLOCKS:
                self._signs = choose((-1, 1)), choose((-1, 1))
            else:
                self._signs = 0, 0
            turn_rad = self._turn_rad + self._signs[0] * _TURN_RAD
            bias = 0.0 if self._signed else self._bias + self._signs[1] * _BIAS
            self._tilt = math.cos(turn_rad), math.sin(turn_rad), bias

    def _learn(self, result: float, turn: int, bias: int) -> None:
        self._results += 1
        error = result - self._mean
        self._mean += error / min(self._results, _MEMORY_BLOCKS)
        if self._results > 1:
            self._variance += (error**2 - self._variance) / min(self._results - 1, _MEMORY_BLOCKS)
            step = -_STEP * error / math.sqrt(self._variance + 1e-300)
            turn_rad = self._turn_rad + step * turn * _TURN_RAD
            self._turn_rad = max(-_MOST_TURN_RAD, min(_MOST_TURN_RAD, turn_rad))
            self._bias = max(-_MOST_BIAS, min(_MOST_BIAS, self._bias + step * bias * _BIAS))
