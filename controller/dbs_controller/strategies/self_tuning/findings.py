"""The identified response, in the user's units."""

import math

import numpy as np

from dbs_controller.dsp import TINY, Array
from dbs_controller.strategies.self_tuning.control_law import ControlLaw
from dbs_controller.strategies.self_tuning.tuner import LIKELY, Tuner

_SHOWN_CYCLES = 3.0  # after the longest delay
_Z_95 = 1.96
# A response has begun when it has this share of its peak.
_BEGUN = 1 / 3


def figures(tuner: Tuner | None) -> dict[str, float]:
    """Return the strategy's `state()`. The delay is NaN until an effect is likely."""
    law = tuner.law if tuner else None
    found = {"target_phase_rad": 0.0, "effect": 0.0, "certainty": 0.0, "delay_ms": math.nan}
    found["clinical"] = float(not tuner.form.signed) if tuner else math.nan
    if not tuner or not law:
        return found
    found["certainty"] = law.certainty
    if law.posterior.log_odds < LIKELY:
        return found
    kick = np.convolve(_cathodic(tuner, law).mean(axis=0), tuner.form.pattern)
    times_s = _times_s(tuner, len(kick))
    # The last two cycles shown hold the lasting response, whose phase gives the target.
    lasting = slice(_shown(tuner, law) - tuner.grid.bins(2), _shown(tuner, law))
    wave = kick[lasting] @ np.exp(-1j * math.tau * tuner.grid.frequency_hz * times_s[lasting])
    return found | {
        "target_phase_rad": float(np.angle(-wave)) % math.tau,
        "effect": law.peak_rms / math.sqrt(tuner.baseline_power),
        "delay_ms": _delay_ms(tuner, law)[0],
    }


def response(tuner: Tuner, law: ControlLaw) -> dict[str, list[float]]:
    """Return the impulse response to 1 µC of cathodic charge and its delay, with 95% intervals."""
    shown = _shown(tuner, law)
    draws = _cathodic(tuner, law)[:, :shown] * tuner.history.unit * 1e3 / tuner.form.largest_nc
    mean, spread = draws.mean(axis=0), _Z_95 * draws.std(axis=0)
    return {
        "time_ms": (1e3 * _times_s(tuner, shown)).tolist(),
        "mean": mean.tolist(),
        "low": (mean - spread).tolist(),
        "high": (mean + spread).tolist(),
        "delay_ms": _delay_ms(tuner, law) if law.posterior.log_odds >= LIKELY else [],
    }


def _cathodic(tuner: Tuner, law: ControlLaw) -> Array:
    return -law.impulse_responses if tuner.form.signed else law.impulse_responses


def _shown(tuner: Tuner, law: ControlLaw) -> int:
    return len(law.posterior.delay_probabilities) + tuner.grid.bins(_SHOWN_CYCLES)


def _times_s(tuner: Tuner, count: int) -> Array:
    """Return the times from a stimulus's centre to those of `count` bins, from its own bin on."""
    grid = tuner.grid
    middle_s = grid.bin_s * (grid.samples + 1) / grid.samples / 2
    stimulus_s = grid.lead_s - grid.skipped * grid.bin_s + tuner.form.centre_s
    return np.arange(count) * grid.bin_s + middle_s - stimulus_s


def _delay_ms(tuner: Tuner, law: ControlLaw) -> list[float]:
    """Return the response's onset latency: its median, and the ends of its 95% interval."""
    sizes, bin_s = np.abs(law.impulse_responses[:, : _shown(tuner, law)]), tuner.grid.bin_s
    sizes = np.pad(sizes / (sizes.max(axis=1, keepdims=True) + TINY), ((0, 0), (1, 0)))
    first = np.maximum(1, np.argmax(sizes >= _BEGUN, axis=1))
    before, after = (sizes[np.arange(len(sizes)), each] for each in (first - 1, first))
    times_s = _times_s(tuner, 1) + bin_s * (first - 2 + (_BEGUN - before) / (after - before + TINY))
    # A bin's mean does not say where in it the response began.
    found_s = np.percentile(times_s, (50, 2.5, 97.5)) + np.array((0, -1, 1)) * bin_s / 2
    return [max(0.0, 1e3 * float(each)) for each in found_s]
