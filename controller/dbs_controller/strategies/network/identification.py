"""Least-squares identification of a Kuramoto network's natural frequencies ω and coupling K.

    φ′ = ω + K × pull + input,    pull = R sin(Ψ − φ)

The mean field R exp(iΨ) and each electrode's phase φ are measured. K is the slope of the regression
of φ′ on the pull, and ω = mean(φ′) − K mean(pull), which holds for phase-locked nodes too.
"""

import math

import numpy as np

from dbs_controller.dsp import TINY, Array
from dbs_controller.strategies.network.held import Points

# A quarter of a cycle, in model time. Over a longer gap a node's turn could be misread.
_LONGEST_GAP = math.pi / 2
# A node's own mean forgets this many times as fast as the regression.
_MEAN_SPEED = 4
# Keeps the regression finite while there is no input, or no pull.
_RIDGE = 1e-12


class Identification:
    def __init__(self, electrodes: int, coupling: float | None, memory_cycles: float) -> None:
        self.coupling = coupling or 0.0
        self.frequencies = np.ones(electrodes)
        self._known, self._memory = coupling is not None, math.tau * memory_cycles
        self._baseline: Array | None = np.zeros((4, electrodes))
        self._count = 0
        self._last: tuple[float, Points, Array] | None = None
        self._acting = np.zeros(electrodes)
        self._means, self._products = np.zeros((3, electrodes)), np.zeros((3, 3))

    def observe(self, time: float, population: complex, sites: Points, asked: Array) -> None:
        """`asked` is the input sent after the last frame. It acts one frame later."""
        pull = (population / (sites + TINY)).imag
        last, self._last = self._last, (time, sites, pull)
        acted, self._acting = self._acting, asked.copy()
        if last is None or time - last[0] > _LONGEST_GAP:
            return
        elapsed = time - last[0]
        speed = np.angle(sites * last[1].conj()) / elapsed - acted
        pull = (pull + last[2]) / 2
        if self._baseline is not None:
            self._baseline += (speed, pull, speed * pull, pull * pull)
            self._count += 1
        elif not self._known:
            self._track_coupling(
                np.array([speed - self.frequencies, pull, acted]), elapsed / self._memory
            )

    def _track_coupling(self, rows: Array, share: float) -> None:
        """Update K by exponentially weighted least squares, in which this frame has weight `share`.

        `rows`, (3, electrodes), holds φ′ − ω and its two regressors, the pull and the input.
        """
        # The other electrodes' fields reach all nodes nearly alike, so the mean is left out. So is
        # each node's own slow mean, which holds the error in its ω.
        rows -= rows.mean(axis=1, keepdims=True)
        self._means += _MEAN_SPEED * share * (rows - self._means)
        rows -= self._means
        self._products += share * (rows @ rows.T - self._products)
        (_, by_pull, by_input), (_, pulls, both), (_, _, inputs) = self._products.tolist()
        inputs += _RIDGE
        found = (by_pull - by_input * both / inputs) / (pulls - both * both / inputs + _RIDGE)
        self.coupling = max(0.0, found)

    def end_baseline(self) -> bool:
        """Estimate ω, and K if it is unknown. Return False if the baseline is too short."""
        if self._baseline is None or self._count < 2:
            return False
        speed, pull, product, square = self._baseline / self._count
        if not self._known:
            spread = float(np.sum(square - pull * pull))
            self.coupling = max(0.0, float(np.sum(product - speed * pull)) / (spread or 1.0))
        self.frequencies, self._baseline = speed - self.coupling * pull, None
        return True
