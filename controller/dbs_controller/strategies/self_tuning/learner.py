"""Keeps a plan up to date with the history, off the path to the answer."""

import math

import numpy as np

from dbs_controller.deferred import Deferred, Work
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import Array, History
from dbs_controller.strategies.self_tuning.plan import Plan, make_plan
from dbs_controller.strategies.self_tuning.posterior import Orders, Posterior, infer

# A fit is due once the history has grown by this share, as less would not change it much.
_GROWTH, _RAREST_CYCLES = 1 / 8, 16
SLICE_S = 0.001
"""One slice of a fit is done in each such time, and takes about a tenth of it."""
# A fit has about this many, and one more for each stretch of this many bins.
_SLICES, _BINS_A_SLICE = 35, 600


class Learner:
    def __init__(
        self, history: History, grid: Grid, orders: Orders, pattern: tuple[float, ...], memory: int
    ) -> None:
        self.plan: Plan | None = None
        self._history, self._grid, self._orders = history, grid, orders
        self._pattern, self._memory = pattern, memory
        self._rng = np.random.default_rng(0)
        self._pending: Deferred[Plan | None] | None = None
        self._since = self._next = history.count

    def adopt_if_due(self) -> bool:
        if not self._pending or self._history.count < self._pending.due:
            return False
        self.plan, self._pending = self._pending.result(), None
        return True

    def refit_if_due(self) -> None:
        history, grid = self._history, self._grid
        if self._pending or history.count < self._next:
            return
        rows = history.last(min(history.count, self._memory)).copy()
        slices = _SLICES + len(rows) / _BINS_A_SLICE
        work = self._fit(rows, self.plan.posterior if self.plan else None)
        self._pending = Deferred(work, history.count + math.ceil(slices * SLICE_S / grid.bin_s))
        wait = min(_GROWTH * (history.count - self._since), _RAREST_CYCLES * grid.cycle)
        self._next = history.count + int(wait)

    def idle(self) -> None:
        if self._pending:
            self._pending.advance()

    def _fit(self, rows: Array, last: Posterior | None) -> Work[Plan | None]:
        posterior = yield from infer(rows, self._orders, last, self._rng)
        if posterior is None:
            return None
        return (yield from make_plan(posterior, self._grid, self._pattern))
