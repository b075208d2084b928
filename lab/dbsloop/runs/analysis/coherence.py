"""Communication through coherence (Orieux, Guillamon and Huguet 2023, Eq. 35-36)."""

import numpy as np

from dbsloop.runs.analysis.rhythm import mean_field, rhythm_hz
from dbsloop.runs.recording.data import Array, RunData

_KEYS = ("synchronization_index", "amplification", "amplification_over_baseline")
# This many cycles hold a peak, however much the control has lengthened the period.
_CYCLES_ALONE = 4
# A state runs freely for this many periods to reach the limit cycle, where its phase is read.
_SETTLING_PERIODS = 6


def coherence(run: RunData) -> dict[str, float | None]:
    """How the rhythm follows the primary input, over the last two thirds of the input's time.

    The peak to compare with is that of the last few cycles before the input starts, which is the
    rhythm under the control alone.
    """
    volleys = run.config["plant"]["model"].get("volleys")
    if not volleys or run.stimulation_start_s is None:
        return dict.fromkeys(_KEYS)
    from scipy.signal import find_peaks  # slow to import, and few runs have volleys

    rate, cycle_s = mean_field(run), 1 / rhythm_hz(run)
    start_s, period_s = volleys[0]["start_s"], volleys[0]["period_cycles"] * cycle_s
    peaks, _ = find_peaks(rate)
    times_s = run.time_s[peaks]
    counted = times_s > start_s + (run.time_s[-1] - start_s) / 3
    alone = (times_s > start_s - _CYCLES_ALONE * cycle_s) & (times_s < start_s)
    unstimulated = times_s < min(run.stimulation_start_s, start_s)
    if counted.sum() < 2 or not alone.any() or not unstimulated.any():
        return dict.fromkeys(_KEYS)
    height = rate[peaks[counted]].mean()
    volleys_s = np.arange(start_s, run.time_s[-1], period_s)
    index = abs(np.exp(1j * _phases(run, volleys_s[len(volleys_s) // 3 :])).mean())
    values = index, height / rate[peaks[alone]].max(), height / rate[peaks[unstimulated]].max()
    return dict(zip(_KEYS, map(float, values), strict=True))


def _phases(run: RunData, times_s: Array) -> Array:
    """The isochron phase of the true state at these times."""
    from dbs_plant.models.equations import EQUATIONS
    from dbs_plant.models.neural.ensemble import asymptotic_phases, find_cycle

    model = run.config["plant"]["model"]
    equations, step = EQUATIONS.parse(model["equations"]), model["max_step"]
    variables = list(run.truth.values())[: len(equations.variables)]
    states = np.array([np.interp(times_s, run.time_s, values) for values in variables])
    return asymptotic_phases(
        equations, find_cycle(equations, step), states, step, periods=_SETTLING_PERIODS
    )
