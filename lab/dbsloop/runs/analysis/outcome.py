"""Whether the rhythm was smaller with stimulation than without, from the measured signal."""

import math
from typing import Any

import numpy as np

from dbsloop.runs.analysis.measured import Measured, stretches_of
from dbsloop.runs.analysis.spans import Span, left_out, stimulated
from dbsloop.runs.recording.data import Array, RunData

SETTLING = 1 / 5
"""This share at the start of a stimulated stretch does not count, as an effect takes time."""
# Fewer cycles than this give no estimate of the rhythm's usual amplitude.
_FEWEST_CYCLES = 8
# A burst is a cycle or more above this percentile of the unstimulated amplitude.
_BURST_PERCENTILE = 75


def settled(span: Span) -> Span:
    return span[0] + SETTLING * (span[1] - span[0]), span[1]


def periods(run: RunData) -> tuple[list[Span], list[Span]]:
    """The unstimulated times and the stimulated ones, as they are compared."""
    baseline = [(run.time_s[0], run.stimulation_start_s or run.time_s[0])]
    if not run.is_experiment:
        return baseline, _without(list(map(settled, stimulated(run))), left_out(run))
    controls, others = list[Span](), list[Span]()
    for block in (each for each in run.blocks if not each["cut"]):
        span = settled((block["start_s"], block["end_s"]))
        (controls if block["control"] == "none" else others).append(span)
    return controls or baseline, others


def outcome(run: RunData, rhythm: Measured) -> dict[str, Any]:
    before, during = ([rhythm.amplitudes(*span) for span in spans] for spans in periods(run))
    usual, seen = (np.concatenate([[], *parts]) for parts in (before, during))
    cycle = rhythm.rate_hz / rhythm.frequency_hz
    enough = min(len(usual), len(seen)) >= _FEWEST_CYCLES * cycle and usual.mean() > 0
    ratio, low, high = _ratio(usual, seen, round(cycle)) if enough else (None,) * 3
    threshold = float(np.percentile(usual, _BURST_PERCENTILE)) if len(usual) else math.nan
    return {
        "amplitude_ratio": ratio,
        "low": low,
        "high": high,
        "frequency_hz": rhythm.frequency_hz,
        "unstimulated": _figures(before, threshold, rhythm),
        "stimulated": _figures(during, threshold, rhythm),
        "left_out_s": sum((end_s - start_s for start_s, end_s in left_out(run)), 0.0),
    }


def _without(spans: list[Span], holes: list[Span]) -> list[Span]:
    for first_s, last_s in holes:
        halves = (((a, min(b, first_s)), (max(a, last_s), b)) for a, b in spans)
        spans = [(a, b) for both in halves for a, b in both if b > a]
    return spans


def _figures(parts: list[Array], threshold: float, rhythm: Measured) -> dict[str, float | None]:
    time_s = sum(map(len, parts)) / rhythm.rate_hz
    lengths = [np.diff(stretches_of(part > threshold))[:, 0] for part in parts]
    lengths_s = np.concatenate([[], *lengths]) / rhythm.rate_hz
    bursts_s = lengths_s[lengths_s >= 1 / rhythm.frequency_hz]
    return {
        "time_s": time_s,
        "amplitude": float(np.concatenate(parts).mean()) if time_s else None,
        "burst_s": float(bursts_s.mean()) if len(bursts_s) else None,
        "bursts_per_s": len(bursts_s) / time_s if time_s and threshold > 0 else None,
    }


def _ratio(usual: Array, seen: Array, cycle: int) -> tuple[float, float, float]:
    """Return mean(seen) / mean(usual), and the bounds of its 95% confidence interval.

    The interval is Welch's t interval on the log ratio. By the delta method, that has the variance
    Σ v / (n m²) over the two signals, where m is the mean, n the number of cycles, and v the
    long-run variance of the cycles' means. `cycle` is the period in samples.
    """
    from scipy.special import stdtrit

    means = np.array([usual.mean(), seen.mean()])
    cycles = [
        each[: len(each) // cycle * cycle].reshape(-1, cycle).mean(1) for each in (usual, seen)
    ]
    counts = np.array([len(each) for each in cycles])
    variances, freedoms = np.array([_long_run_variance(each) for each in cycles]).T
    # A short segment cannot show fluctuations slower than itself, so the longer one's variance is a
    # floor.
    short, long = np.argsort(counts, kind="stable")
    scale = min(1.0, means[short] / means[long]) ** 2 if means[long] else 1.0
    if scale * variances[long] > variances[short]:
        variances[short], freedoms[short] = scale * variances[long], freedoms[long]
    errors = variances / counts / np.maximum(means, np.finfo(float).eps * means[0]) ** 2
    # These are the Welch-Satterthwaite degrees of freedom.
    freedom = errors.sum() ** 2 / (errors**2 / freedoms).sum() if errors.sum() else math.inf
    spread, ratio = np.exp(stdtrit(freedom, 0.975) * math.sqrt(errors.sum())), means[1] / means[0]
    return ratio, ratio / spread, ratio * spread


def _long_run_variance(values: Array) -> tuple[float, float]:
    """Return the long-run variance (n times the variance of the mean) and its degrees of freedom.

    It is γ₀ + 2 Σ γₖ, with the autocovariances γₖ summed up to the first that is not positive
    (after Geyer 1992).
    """
    count = len(values)
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 2 * count)) ** 2
    covariances = np.fft.irfft(spectrum)[:count] / count
    lags = max(1, min(count // 3, int(np.argmax(np.append(covariances, 0) <= 0))))
    total, width = 2 * covariances[:lags].sum() - covariances[0], 2 * lags - 1
    # Subtracting the sample mean biases each autocovariance down by the variance of that mean.
    return total / (1 - width / count), count / width
