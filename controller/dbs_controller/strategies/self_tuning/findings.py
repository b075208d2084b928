"""What a tuner has learnt, in the user's units."""

import math

import numpy as np

from dbs_controller.strategies.self_tuning.history import Array
from dbs_controller.strategies.self_tuning.plan import Plan
from dbs_controller.strategies.self_tuning.tuner import LIKELY, Tuner

_SHOWN_CYCLES = 3.0  # after the longest delay
_Z_95 = 1.96
# A response has begun when it has this share of its peak.
_BEGUN = 1 / 3


def figures(tuner: Tuner | None) -> dict[str, float]:
    """NaN for what only an effect would define."""
    plan = tuner.plan if tuner else None
    found = {"target_phase_rad": 0.0, "effect": 0.0, "certainty": 0.0, "delay_ms": math.nan}
    found["clinical"] = float(not tuner.form.signed) if tuner else math.nan
    if not tuner or not plan:
        return found
    found["certainty"] = plan.certainty
    if plan.posterior.evidence < LIKELY:
        return found
    kick = np.convolve(_cathodic(tuner, plan).mean(axis=0), tuner.form.pattern)
    times_s = _times_s(tuner, len(kick))
    # The last two cycles of those shown: what lasts, and so adds to the rhythm or takes from it.
    lasting = slice(_shown(tuner, plan) - tuner.grid.bins(2), _shown(tuner, plan))
    wave = kick[lasting] @ np.exp(-1j * math.tau * tuner.grid.frequency_hz * times_s[lasting])
    return found | {
        "target_phase_rad": float(np.angle(-wave)) % math.tau,
        "effect": plan.push / math.sqrt(tuner.usual),
        "delay_ms": _delay_ms(tuner, plan)[0],
    }


def response(tuner: Tuner, plan: Plan) -> dict[str, list[float]]:
    """The signal's change after 1 µC of cathodic charge, and the delay, each with its interval."""
    shown = _shown(tuner, plan)
    draws = _cathodic(tuner, plan)[:, :shown] * tuner.history.unit * 1e3 / tuner.form.largest_nc
    mean, spread = draws.mean(axis=0), _Z_95 * draws.std(axis=0)
    return {
        "time_ms": (1e3 * _times_s(tuner, shown)).tolist(),
        "mean": mean.tolist(),
        "low": (mean - spread).tolist(),
        "high": (mean + spread).tolist(),
        "delay_ms": _delay_ms(tuner, plan) if plan.posterior.evidence >= LIKELY else [],
    }


def _cathodic(tuner: Tuner, plan: Plan) -> Array:
    return -plan.response if tuner.form.signed else plan.response


def _shown(tuner: Tuner, plan: Plan) -> int:
    return len(plan.posterior.delays) + tuner.grid.bins(_SHOWN_CYCLES)


def _times_s(tuner: Tuner, count: int) -> Array:
    """From the middle of a stimulus to that of its own bin's samples, and of each later bin's."""
    grid = tuner.grid
    middle_s = grid.bin_s * (grid.samples + 1) / grid.samples / 2
    stimulus_s = grid.lead_s - grid.skipped * grid.bin_s + tuner.form.centre_s
    return np.arange(count) * grid.bin_s + middle_s - stimulus_s


def _delay_ms(tuner: Tuner, plan: Plan) -> list[float]:
    """Until the response has begun: the median, and the ends of the 95% interval."""
    sizes, bin_s = np.abs(plan.response[:, : _shown(tuner, plan)]), tuner.grid.bin_s
    sizes = np.pad(sizes / (sizes.max(axis=1, keepdims=True) + 1e-300), ((0, 0), (1, 0)))
    first = np.maximum(1, np.argmax(sizes >= _BEGUN, axis=1))
    before, after = (sizes[np.arange(len(sizes)), each] for each in (first - 1, first))
    times_s = _times_s(tuner, 1) + bin_s * (
        first - 2 + (_BEGUN - before) / (after - before + 1e-300)
    )
    # A bin's mean does not say where in it the response began.
    found_s = np.percentile(times_s, (50, 2.5, 97.5)) + np.array((0, -1, 1)) * bin_s / 2
    return [max(0.0, 1e3 * float(each)) for each in found_s]
