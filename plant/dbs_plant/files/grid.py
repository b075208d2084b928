"""Fit an even grid to time stamps that have jitter, rounding and gaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.signal_file import Floats, ReadError

# Fewer odd steps than this are separate events, not a pattern of rounding or jitter.
_MIN_PATTERN = 4
# Averaging over this many samples leaves little jitter, but keeps the step of a lost sample.
_WINDOW = 32
# A gap that makes the signal this many times longer is a wrong stamp, and would fill memory.
_MAX_STRETCH = 20
_FIX = "Correct the times, or remove them and give --rate."
# In usual steps. A longer step may be a gap, and one longer still is more than jitter can give.
_LONG, _TOO_LONG = 1.5, 2.5
# Rounding to the usual step spreads the stamps over one step, and the fit adds a little.
_ROUNDING = 1.05
# In samples. A lost sample shifts the stamps' average by 1. Jitter stays below the first of these,
# and a sudden shift above the second is a fault.
_JITTER_DRIFT, _SUDDEN_SHIFT = 0.6, 0.7
# Two clocks wander apart by up to about 100 ppm with no change of rate.
_WANDER = 1e-4
# The fitted step is trusted to so many standard errors, and never to better than this share.
_STANDARD_ERRORS, _LEAST_ERROR = 4, 1e-9


@dataclass(frozen=True)
class Grid:
    step: float
    relative_error: float
    # How many samples are missing after each stamp but the last.
    missing: Floats
    residuals: Floats

    @property
    def slots(self) -> NDArray[np.int64]:
        return np.append(0, np.cumsum(1 + self.missing)).astype(np.int64)


def fit_grid(times: Floats, where: Callable[[int], str]) -> Grid:
    """Fit `times`. `where` describes the stamp at an index, for messages."""
    steps = np.diff(times)
    if (backwards := np.flatnonzero(steps < 0)).size:
        i = int(backwards[0])
        raise ReadError(
            f"time goes backwards at {where(i + 1)}, after {where(i)}. "
            "If the samples are in their right order, give --rate."
        )
    if not steps.any():
        raise ReadError(f"time never advances from {where(0)}. {_FIX}")
    usual = float(np.median(steps[steps > 0]))

    # Jitter and rounding also give steps of zero or two, so first try to do without short gaps.
    grid = _fit(times, steps > _TOO_LONG * usual, usual)
    odd = np.count_nonzero((np.abs(steps / usual - 1) > _LONG - 1) & (steps <= _TOO_LONG * usual))
    rounded = np.ptp(grid.residuals) <= _ROUNDING * usual
    if odd < _MIN_PATTERN or not (rounded or np.ptp(_drift(grid)) < _JITTER_DRIFT):
        grid = _fit(times, steps > _LONG * usual, usual)
        _check_even(grid, steps / usual, where)
    if grid.missing.sum() > _MAX_STRETCH * times.size:
        i = int(grid.missing.argmax())
        raise ReadError(
            f"time jumps from {where(i)} to {where(i + 1)}, far more than the recording's length. "
            "Correct the time, or save each recording in its own file."
        )
    return grid


def snap(rate_hz: float, relative_error: float) -> float:
    """The roundest rate that the fit cannot tell from `rate_hz`.

    A power of two counts as round as two digits, and a period of two digits as round as four.
    """
    for digits in range(1, 13):
        candidates = [float(f"{rate_hz:.{digits}g}")]
        if digits == 2:
            candidates.append(2.0 ** round(math.log2(rate_hz)))
        if digits == 4:
            candidates.insert(0, 1 / float(f"{1 / rate_hz:.2g}"))
        near = [hz for hz in candidates if abs(hz / rate_hz - 1) <= relative_error]
        if near:
            return min(near, key=lambda hz: abs(hz - rate_hz)) if digits == 2 else near[0]
    return rate_hz


def _fit(times: Floats, breaks: NDArray[np.bool_], usual: float) -> Grid:
    """Least squares with one slope, and one offset for each run between `breaks`.

    A break is kept only if the run after it stays late, which tells a gap from one late stamp.
    """
    index = np.arange(times.size, dtype=np.float64)
    while True:
        run = np.append(0, np.cumsum(breaks))
        sizes = np.bincount(run)
        mean_index, mean_time = np.bincount(run, index) / sizes, np.bincount(run, times) / sizes
        x, y = index - mean_index[run], times - mean_time[run]
        leverage = float(np.sum(x * x))
        step = float(np.sum(x * y)) / leverage or usual
        missing = np.zeros(breaks.size)
        missing[breaks] = np.rint(np.diff(mean_time) / step - np.diff(mean_index))
        if (missing[breaks] > 0).all():
            break
        breaks = missing > 0
    residuals = y - step * x
    standard_error = float(residuals.std()) / math.sqrt(leverage) / step
    # Coarse rounding is a staircase, whose slope is off by 1 / (number of stairs)².
    staircase = float(np.ptp(residuals) / (step * sizes.max())) ** 2
    return Grid(
        step,
        max(_STANDARD_ERRORS * standard_error, 2 * staircase, _LEAST_ERROR),
        missing,
        residuals,
    )


def _drift(grid: Grid) -> Floats:
    """The moving average of the residuals, in samples."""
    window = _window(grid)
    return np.convolve(grid.residuals / grid.step, np.full(window, 1 / window), mode="valid")


def _window(grid: Grid) -> int:
    return min(_WINDOW, max(1, grid.residuals.size // 4))


def _check_even(grid: Grid, steps: Floats, where: Callable[[int], str]) -> None:
    """`steps` are in units of the usual step."""
    # A stamp that is merely early or late has a long step beside its short one.
    long = np.pad(steps > _LONG, 1) | np.pad(steps == 0, 1)
    if (repeats := np.flatnonzero((steps == 0) & ~long[:-2] & ~long[2:])).size:
        raise ReadError(
            f"time repeats at {where(int(repeats[0]) + 1)}. If each row is a sample of its own, "
            "give --rate."
        )
    drift, window = _drift(grid), _window(grid)
    shifts = np.abs(drift[window:] - drift[:-window])
    if np.ptp(drift) > max(1.0, _WANDER * steps.size):
        worst = int(np.abs(grid.residuals).argmax())
    elif shifts.max() > _SUDDEN_SHIFT:
        worst = int(shifts.argmax()) + window
    else:
        return
    raise ReadError(f"the samples are not evenly spaced in time, near {where(worst)}. {_FIX}")
