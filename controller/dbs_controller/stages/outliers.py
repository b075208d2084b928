"""Finds the two kinds of sharp event in a window: isolated transients, and an ECG's R peaks."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label, maximum_filter1d, uniform_filter1d

from dbs_controller.deferred import Work
from dbs_controller.dsp import HOP_S, Array, Mask
from dbs_controller.stages.window import SHORTEST_FIT_S

THRESHOLD, LONGEST_S = 6.0, 0.4
# What comes in so many of the last ten hops is the signal, as are the spikes of a 3 Hz rhythm.
HOPS, OFTEN = 10, 3
# A transient is over once the signal has been calm for this long.
CALM_S = 0.008
# The QRS complex is over this long after the R peak. No beat is this many times the usual one.
QRS_S, LARGEST_BEAT = 0.08, 2.0
# Beats differ by less than this factor in size, and this share of them are regular.
FEWEST_BEATS, ALIKE, MOST_BEATS = 3, 1.6, 0.7
# From 180 beats a minute to 35. A regular interval is within this share of the usual one.
_QUICKEST_S, _SLOWEST_S, _REGULAR = 0.33, 1.7, 0.25


def find_transients(
    differences: Array,
    rate_hz: float,
    threshold: float = THRESHOLD,
    longest_s: float = LONGEST_S,
    least: float = 0.0,
) -> Mask:
    """Mark the differences of each transient, with its tail. One has a step of over `least`."""
    sizes, hop = np.abs(differences), max(1, round(HOP_S * rate_hz))
    marked = np.zeros(len(sizes), bool)
    largest = sizes[: len(sizes) // hop * hop].reshape(-1, hop).max(axis=1)
    if not largest.any():
        return marked
    usual = np.sort(largest[largest > 0])[int((1 - OFTEN / HOPS) * (np.count_nonzero(largest) - 1))]
    if sizes.max() > (limit := max(least, threshold * usual)):
        regions, _ = label(maximum_filter1d(sizes > usual, 1 + 2 * round(CALM_S * rate_hz)))
        for region in np.unique(regions[sizes > limit]):
            first, last = np.flatnonzero(regions == region)[[0, -1]]
            if last - first < longest_s * rate_hz:
                marked[first : last + 1 + (last - first) // 2] = True
    return marked


def r_peaks(samples: Array, rate_hz: float) -> Work[NDArray[np.intp] | None]:
    """Return the R peaks' indices, if there are tall, narrow and regular ones.

    A peak is what a running mean over 16 ms keeps and one over 100 ms does not. It stands 4 SDs
    out, where an SD is 1.48 medians. Under 80 samples a second, it would fall between them.
    """
    if rate_hz < 80 or len(samples) < SHORTEST_FIT_S * rate_hz:
        return None
    narrow, wide = (1 + 2 * round(each * rate_hz / 2) for each in (0.016, 0.1))
    sharp = uniform_filter1d(
        uniform_filter1d(samples, narrow) - uniform_filter1d(samples, wide), narrow
    )
    yield
    sizes = np.abs(sharp)
    least = 4 * 1.48 * np.median(sizes[sizes > 0][:: 1 + narrow // 2]) if sizes.any() else 1.0
    if np.count_nonzero(sizes > least) < FEWEST_BEATS:
        return None
    yield
    reach = 1 + 2 * round(_QUICKEST_S * rate_hz * (1 - _REGULAR))
    (tops,) = np.nonzero((sizes == maximum_filter1d(sizes, reach)) & (sizes > least))
    fewest = max(FEWEST_BEATS, int(len(samples) / rate_hz / _SLOWEST_S))
    if len(tops) < fewest:
        return None
    yield
    # A biphasic QRS complex must be held by the same phase each time.
    sharp *= 1 if np.median(sharp[tops]) >= 0 else -1
    (tops,) = np.nonzero((sharp == maximum_filter1d(sharp, reach)) & (sharp > least))
    if len(tops) < fewest:
        return None
    usual = np.sort(sharp[tops])[-fewest]
    tops = tops[(sharp[tops] > usual / ALIKE) & (sharp[tops] < ALIKE**2 * usual)]
    intervals_s = np.diff(tops) / rate_hz
    if len(tops) < fewest or not _QUICKEST_S <= (usual_s := np.median(intervals_s)) <= _SLOWEST_S:
        return None
    regular = np.abs(intervals_s / usual_s - 1) < _REGULAR
    # A burst of a rhythm is as tall, but is still there a moment later.
    later = tops[:, None] + np.arange(round(QRS_S * rate_hz), round(2 * QRS_S * rate_hz))
    brief = np.median(sizes.take(later, mode="clip").max(axis=1)) < usual / 3
    return tops if brief and regular.mean() >= MOST_BEATS else None
