"""Handles timestamps that lie on no uniform grid.

Most such timestamps are arrival times: the samples were taken uniformly, and stay as they are. A
phone's are sampling times, so its samples are resampled on to a uniform grid.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.signal_file import Floats, joined

# Stamps are bunched if this share of their steps are under this share of the mean.
_BUNCHED, _BRIEF = 0.05, 0.1
# Samples that are more than this many sample periods apart have a gap between them.
_GAP = 3.5
# Arrivals that stay later than before by this many times their usual spread follow a loss.
_LOSS = 2.0
# Timestamps or a uniform grid win only if their error in predicting each sample from its neighbours
# is under this share of the other's.
_BETTER = 0.9
_STRETCH = 64  # samples


class Uneven(NamedTuple):
    arrivals: bool
    step: float
    relative_error: float
    breaks: NDArray[np.intp]
    """The first sample after each gap."""


def judge(times: Floats, values: Floats, stated: bool) -> Uneven:
    """Classify the timestamps, and find the sample period and the gaps.

    `stated` says whether the sample rate is known from elsewhere.
    """
    steps = np.diff(times)
    reach = min(_STRETCH, len(steps) // 4)
    step = float(np.median(times[reach:] - times[:-reach])) / reach
    spread = float(np.median(np.ptp(_windows(times - step * np.arange(len(times)), reach), axis=1)))
    arrivals = bool((steps <= 0).any() or np.mean(steps < _BRIEF * step) > _BUNCHED)
    if not arrivals and (verdict := _follows_stamps(times, values)) is not None:
        arrivals = not verdict
    elif not arrivals:
        arrivals = stated
    breaks = (
        np.flatnonzero(np.abs(steps - step) > (_GAP - 1) * step + arrivals * _LOSS * spread) + 1
    )
    if arrivals:  # a backlog catches up, and a stamp that is merely wrong is followed by right ones
        lags = times - step * np.arange(len(times))
        ahead = 4 * reach
        shifts = [
            np.quantile(lags[at : at + ahead], 0.1)
            - np.quantile(lags[max(0, at - ahead) : at], 0.1)
            for at in breaks
        ]
        lasting = np.abs(shifts) > np.maximum(np.abs(steps[breaks - 1] - step) / 2, step)
        breaks = breaks[lasting]
    runs = [each for each in np.split(times, breaks) if len(each) > 1]
    count = sum(len(each) - 1 for each in runs)
    if arrivals:
        slopes = [np.polyfit(np.arange(len(each)), each, 1)[0] for each in runs]
        step = float(np.average(slopes, weights=[len(each) ** 3.0 for each in runs]))
    else:
        step = sum(each[-1] - each[0] for each in runs) / count
    return Uneven(arrivals, step, 2 * len(runs) * spread / abs(step * count or 1), breaks)


def even(
    times_s: Floats, values: Floats, found: Uneven, rate_hz: float
) -> tuple[Floats, tuple[str, ...]]:
    """Return the samples on a uniform grid at `rate_hz`, and notes for the user."""
    parts, start_s, last_s = [], 0.0, None
    for stamps_s, part in zip(*(np.split(e, found.breaks) for e in (times_s, values)), strict=True):
        if found.arrivals:
            # Each end is timed by its least delayed arrivals, as the clocks drift in between.
            lags_s = stamps_s - np.arange(len(part)) / rate_hz
            first_s, end_s = (
                np.quantile(e, 0.1) for e in (lags_s[: 4 * _STRETCH], lags_s[-4 * _STRETCH :])
            )
            end_s += len(part) / rate_hz
        else:
            count = round((stamps_s[-1] - stamps_s[0]) * rate_hz) + 1
            count = len(part) if abs(count - len(part)) <= 1 else count
            first_s, end_s = stamps_s[0], stamps_s[0] + count / rate_hz
            part = np.interp(first_s + np.arange(count) / rate_hz, stamps_s, part)
        start_s += 0 if last_s is None else first_s - last_s
        parts.append((start_s, part))
        start_s, last_s = start_s + len(part) / rate_hz, end_s
    whole, notes = joined(parts, rate_hz)
    if found.arrivals:
        note = "The times are uneven, as those of arrivals are. The samples are read in their order"
    else:
        note = "The samples were taken at uneven times, so they are resampled"
    return whole, (f"{note}, at {rate_hz:.6g} Hz.", *notes)


def _windows(values: Floats, length: int) -> Floats:
    return values[: len(values) // length * length].reshape(-1, length)


def _follows_stamps(times: Floats, values: Floats) -> bool | None:
    """Whether the samples lie better on the stamps than on an even grid, if that is clear."""
    share = np.diff(times)[:-1] / (times[2:] - times[:-2])
    errors = [
        np.nanmean(np.abs(values[1:-1] - values[:-2] - each * (values[2:] - values[:-2])))
        for each in (share, 0.5)
    ]
    return None if not min(errors) < _BETTER * max(errors) else bool(errors[0] < errors[1])
