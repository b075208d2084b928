"""Refits the ARX model and its control law in slices of work, off the real-time path."""

import math

import numpy as np

from dbs_controller.deferred import Deferred, Work
from dbs_controller.dsp import Array
from dbs_controller.strategies.self_tuning.arx import Orders, Posterior, fit_arx
from dbs_controller.strategies.self_tuning.control_law import ControlLaw, design_law
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import History

# A fit is due once the history has grown by the share `_GROWTH`, or after `_RAREST_CYCLES`.
_GROWTH, _RAREST_CYCLES = 1 / 8, 16
SLICE_S = 0.001
"""The interval between slices of a fit. A slice takes about a tenth of it."""
# A fit takes about `_SLICES` slices, and one more for every `_BINS_A_SLICE` bins of history.
_SLICES, _BINS_A_SLICE = 35, 600


class Learner:
    def __init__(
        self, history: History, grid: Grid, orders: Orders, pattern: tuple[float, ...], memory: int
    ) -> None:
        self.law: ControlLaw | None = None
        self._history, self._grid, self._orders = history, grid, orders
        self._pattern, self._memory = pattern, memory
        self._rng = np.random.default_rng(0)
        self._pending: Deferred[ControlLaw | None] | None = None
        self._since = self._next = history.count

    def adopt_if_due(self) -> bool:
        if not self._pending or self._history.count < self._pending.due:
            return False
        self.law, self._pending = self._pending.result(), None
        return True

    def refit_if_due(self) -> None:
        history, grid = self._history, self._grid
        if self._pending or history.count < self._next:
            return
        rows = history.last(min(history.count, self._memory)).copy()
        slices = _SLICES + len(rows) / _BINS_A_SLICE
        work = self._fit(rows, self.law.posterior if self.law else None)
        self._pending = Deferred(work, history.count + math.ceil(slices * SLICE_S / grid.bin_s))
        wait = min(_GROWTH * (history.count - self._since), _RAREST_CYCLES * grid.cycle)
        self._next = history.count + int(wait)

    def idle(self) -> None:
        if self._pending:
            self._pending.advance()

    def _fit(self, rows: Array, last: Posterior | None) -> Work[ControlLaw | None]:
        posterior = yield from fit_arx(rows, self._orders, last, self._rng)
        if posterior is None:
            return None
        return (yield from design_law(posterior, self._grid, self._pattern))
