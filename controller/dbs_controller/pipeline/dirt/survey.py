"""All the dirt in a stretch of signal, and that stretch without it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from dbs_controller.deferred import Work
from dbs_controller.estimators.rhythm import Array
from dbs_controller.pipeline.dirt.heartbeat import Heartbeat, learn
from dbs_controller.pipeline.dirt.lines import SURE_S, Line, find_lines
from dbs_controller.pipeline.dirt.pops import popped
from dbs_controller.pipeline.dirt.whitening import foretold

# In less, no line and no heartbeat can be told.
_SHORTEST_S = 1.5
# A value that stands for this long is no signal.
_FLAT_S = 0.1
# A beat whose R wave is outside a stretch may reach this far into its start, and into its end.
_UNSEEN_S = 0.5, 0.3


class Dirt(NamedTuple):
    differences: Array
    """Of the signal without it, from where it begins to be signal."""
    sound_s: float
    """How much of the stretch was signal."""
    pops: int = 0
    lines: tuple[tuple[Line, Array], ...] = ()
    """Each with the differences that were taken out for it."""
    heartbeat: Heartbeat | None = None

    def trusted(self, rate_hz: float) -> slice:
        """Of the differences."""
        start, end = (round(each * rate_hz) * bool(self.heartbeat) for each in _UNSEEN_S)
        return slice(start, len(self.differences) - end)


def survey(
    levels: Array,
    rate_hz: float,
    band_hz: tuple[float, float] | None,
    wanted: Callable[[float], bool] = lambda frequency_hz: True,
    named_hz: Sequence[float] = (),
    heartbeat: Heartbeat | None = None,
    fresh: float = 1.0,
) -> Work[Dirt]:
    """`levels` has NaN for its holes. Lines are sought in the band, where they are `wanted`."""
    differences = np.diff(levels)
    if (still := differences == 0).any():
        span = 1 + 2 * max(2, round(_FLAT_S * rate_hz / 2))
        differences[maximum_filter1d(minimum_filter1d(still, span), span + 2)] = math.nan
    known = np.isfinite(differences)
    first = int(known.argmax()) if known.any() else len(known)
    known, levels, sound_s = known[first:], levels[first:], known.sum() / rate_hz
    differences, lines, found = _filled(levels, known), [], None
    yield
    if band_hz and sound_s >= _SHORTEST_S:
        usable = known & ~popped(differences, rate_hz)
        lines = yield from find_lines(differences, usable, rate_hz, band_hz, wanted, named_hz)
        recent = round(SURE_S * rate_hz)
        if not lines and sound_s > 2 * SURE_S and usable[-recent:].mean() > 1 / 2:
            # One may have been switched on, and then only what came since can be cleaned.
            part = differences[-recent:], usable[-recent:]
            if lines := (yield from find_lines(*part, rate_hz, band_hz, wanted)):
                levels, known = levels[-recent - 1 :], known[-recent:]
        if lines:
            levels = levels - np.append(0, np.cumsum(sum(share for _, share in lines)))
            differences = _filled(levels, known)
    yield
    if sound_s >= _SHORTEST_S:
        found = yield from learn(differences, rate_hz, heartbeat, fresh)
    if found:
        differences = _filled(levels - np.append(0, np.cumsum(found[1])), known)
    yield
    spoilt = popped(differences, rate_hz)
    pops = int(np.count_nonzero(np.diff(spoilt, prepend=False) & spoilt))
    if pops:
        differences = yield from foretold(differences, spoilt, rate_hz)
    return Dirt(differences, sound_s, pops, tuple(lines), found[0] if found else None)


def _filled(levels: Array, known: NDArray[np.bool_]) -> Array:
    """The differences, with a straight line across each hole."""
    if known.all():
        return np.diff(levels)
    (kept,) = np.nonzero(np.append(known, False) | np.append(False, known))
    if len(kept):
        return np.diff(np.interp(np.arange(len(levels)), kept, levels[kept]))
    return np.zeros(len(known))
