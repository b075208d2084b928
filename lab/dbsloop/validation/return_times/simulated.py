"""Return times by simulation: the paper's Fig. 2."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from dbs_controller.strategies.centroid.tracker import CentroidTracker, Point
from dbs_plant.models.population.bonhoeffer_van_der_pol import BonhoefferVanDerPol
from dbs_protocol.errors import InputError
from dbsloop.runs.recording.data import Array

NEAR = 0.03
"""The distance from the cycle at which the mean field counts as back."""
LONGEST = 100.0
"""The length of the paper's trials, in model time."""
_STEP = 0.1
_CYCLE_POINTS = 2000  # so that the gaps between them are well under `NEAR`
_LEAST_SD = 0.3  # of X: a cycle has about 1, and a population with none under 0.1
_CHUNK = 50  # steps between two looks at the path
# The path is fast enough to jump over the band between two steps, so it is tested at quarters.
_BETWEEN = np.linspace(0, _CHUNK - 1, 4 * (_CHUNK - 1) + 1)


class Experiment:
    """A population on its cycle, with snapshots of it taken evenly around the cycle."""

    def __init__(self, coupling: float, size: int, seed: int, trials: int) -> None:
        self.coupling = coupling
        settings = BonhoefferVanDerPol(coupling=coupling, size=size)
        # The same draw as a run's with this seed.
        self._model = model = settings.build(None, np.random.default_rng(seed).spawn(2)[0])
        self.period = model.period
        self.cycle = model.free_run(model.period / _CYCLE_POINTS, _CYCLE_POINTS)
        tracker = CentroidTracker(2 * len(self.cycle))
        for point in np.tile(self.cycle, (2, 1)).tolist():
            tracker.step(*point)
        if tracker.cycle is None or self.cycle[:, 0].std() < _LEAST_SD:
            raise InputError(f"At a coupling of {coupling:g} the mean field has no cycle.")
        self.centroid = tracker.cycle.centroid
        self._nearest = KDTree(self.cycle)
        self._snapshots = []
        for _ in range(trials):
            model.free_run(model.period * (1 + 1 / trials), 1)
            state = np.array(model.state)
            self._snapshots.append(state - state.mean(axis=1, keepdims=True))

    @property
    def time_average(self) -> Point:
        x, y = self.cycle.mean(axis=0)
        return float(x), float(y)

    def return_time(self, target: Point) -> float:
        """The mean over the snapshots, each shifted rigidly so that its mean is at the target."""
        return float(np.mean([self._trial(spread, target) for spread in self._snapshots]))

    def _trial(self, spread: Array, target: Point) -> float:
        self._model.place(spread + np.array(target)[:, None])
        elapsed = 0.0
        while elapsed < LONGEST:
            path = self._model.free_run(_STEP, _CHUNK)
            fine = np.column_stack([np.interp(_BETWEEN, range(_CHUNK), each) for each in path.T])
            back = np.isfinite(self._nearest.query(fine, distance_upper_bound=NEAR)[0])
            if back.any():
                return elapsed + _STEP * (1 + float(_BETWEEN[back.argmax()]))
            elapsed += _CHUNK * _STEP
        return LONGEST


experiment = lru_cache(maxsize=4)(Experiment)


def row_times(arguments: tuple[float, int, int, int], xs: list[float], y: float) -> list[float]:
    """One row of a map, as a job that any process can take."""
    return [experiment(*arguments).return_time((x, y)) for x in xs]
