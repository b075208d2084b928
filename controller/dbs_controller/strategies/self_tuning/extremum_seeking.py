"""Extremum seeking by simultaneous perturbation (Spall 1992), to correct the linear model's bias.

A steady rhythm is a limit cycle. A pulse also shifts its phase permanently, which a linear model
mistakes for a change of amplitude at another phase. Clinical pulses also have a mean, which moves
the tissue's operating point. Both matter when the device's largest stimuli are too weak to take the
state far from the cycle.

The two parameters θ are a phase shift of the stimuli and a bias of their size. For each block of
cycles, each is dithered by Δ = ±δ at random. With the cost J from the block's log power,

    θ ← θ − step × Δ × (J − mean J) / SD(J)
"""

import math
import random
from collections import deque

from dbs_controller.dsp import TINY
from dbs_controller.strategies.self_tuning.grid import Grid

# A limit cycle's amplitude settles about half way in a block, so the cost leaves out the share
# `_CARRIED` of the log power at the block's start.
_BLOCK_CYCLES, _CARRIED = 4, 0.5
# The dithers δ, and the step. The bias is a share of the sizes' amplitude. Each dither costs under
# a tenth of the effect.
_PHASE_DITHER_RAD, _BIAS_DITHER, _STEP = math.tau / 16, 0.25, 0.5
# A larger phase shift would make the model useless. A larger bias leaves no pulses, or no pauses.
_MOST_PHASE_RAD, _MOST_BIAS = math.tau / 4, 0.75
# Dithering begins once the stimuli have been saturated for this many blocks.
_SATURATED_BLOCKS = 5
# The cost's running mean and SD span about this many blocks.
_MEMORY_BLOCKS = 6
_LONGEST_LAG_CYCLES = 30


class ExtremumSeeker:
    def __init__(self, grid: Grid, signed: bool) -> None:
        self._quarter, self._signed = grid.bins(1 / 4), signed
        self._mix, self._amplitude = (1.0, 0.0, 0.0), 0.0
        self._random = random.Random(1)
        self._phase_rad = self._bias = self._mean = self._variance = 0.0
        self._cycles = self._costs = self._saturated = 0
        self._signs = 0, 0
        self._past_signs: deque[tuple[int, int]] = deque(maxlen=1 + _LONGEST_LAG_CYCLES)
        self._log_powers: deque[float] = deque(maxlen=1 + _BLOCK_CYCLES)

    def apply(self, sizes: list[float]) -> list[float]:
        """Return the control law's sizes with the phase shift and the bias applied.

        The sizes a quarter of a cycle later are the quadrature component, so the result is shorter
        than `sizes` by that many bins.
        """
        (cos, sin, bias), quadrature = self._mix, sizes[self._quarter :]
        self._amplitude = math.hypot(sizes[0], quadrature[0])
        bias *= self._amplitude
        return [cos * a + sin * b + bias for a, b in zip(sizes, quadrature, strict=False)]

    def next_cycle(self, power: float, lag: int, at_limit: bool) -> None:
        """`lag` is the number of cycles until a stimulus shows in the power."""
        lag = min(lag, _LONGEST_LAG_CYCLES)
        self._log_powers.append(math.log(power + TINY))
        self._past_signs.append(self._signs)
        self._cycles += 1
        if (self._cycles - lag) % _BLOCK_CYCLES == 0 and self._cycles > lag + _BLOCK_CYCLES:
            self._descend(
                self._log_powers[-1] - _CARRIED * self._log_powers[0], *self._past_signs[-1 - lag]
            )
        if self._cycles % _BLOCK_CYCLES == 0:
            self._saturated = self._saturated + 1 if at_limit and self._amplitude > 1 else 0
            choose = self._random.choice
            if self._saturated > _SATURATED_BLOCKS:
                self._signs = choose((-1, 1)), choose((-1, 1))
            else:
                self._signs = 0, 0
            phase_rad = self._phase_rad + self._signs[0] * _PHASE_DITHER_RAD
            bias = 0.0 if self._signed else self._bias + self._signs[1] * _BIAS_DITHER
            self._mix = math.cos(phase_rad), math.sin(phase_rad), bias

    def _descend(self, cost: float, phase_sign: int, bias_sign: int) -> None:
        self._costs += 1
        error = cost - self._mean
        self._mean += error / min(self._costs, _MEMORY_BLOCKS)
        if self._costs > 1:
            self._variance += (error**2 - self._variance) / min(self._costs - 1, _MEMORY_BLOCKS)
            step = -_STEP * error / math.sqrt(self._variance + TINY)
            phase_rad = self._phase_rad + step * phase_sign * _PHASE_DITHER_RAD
            self._phase_rad = max(-_MOST_PHASE_RAD, min(_MOST_PHASE_RAD, phase_rad))
            self._bias = max(
                -_MOST_BIAS, min(_MOST_BIAS, self._bias + step * bias_sign * _BIAS_DITHER)
            )
