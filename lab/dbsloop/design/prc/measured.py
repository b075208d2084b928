"""Estimates a phase response curve from a recorded run with pulses at random times.

Each interspike interval Tₖ of the measured signal gives one equation, with T the free period:

    2π (1 − Tₖ / T) = ∫ Z(θ) u dt

That is linear in the Fourier coefficients of Z. It holds for any waveform, so the test pulses can
be charge-balanced.
"""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np

from dbs_protocol.errors import InputError
from dbsloop.design.prc.curve import Prc
from dbsloop.runs.analysis.rhythm import controlled_signal
from dbsloop.runs.recording.data import Array
from dbsloop.runs.run import Run, load

_HARMONICS = 10
_FEWEST_FREE_CYCLES = 3  # for a median period
_FEWEST_PULSES = 10 * _HARMONICS  # about five to each coefficient
_LARGEST_SHIFT = 0.3  # of a period: a cycle further off has a spike missed or doubled
_CHARGES_PER_PIECE = 8
_PASSES = 4  # each fits with the phases that the last one's curve gives


def measure_prc(folder: Path) -> Prc:
    """Return the curve, in the model's units if a simulation has them, or else in ms and mA."""
    run = load(folder)
    spikes_s = _spike_times(run)
    lengths_s = np.diff(spikes_s)
    free = spikes_s[1:] < (run.stimulation_start_s or 0)
    if (
        free.sum() < _FEWEST_FREE_CYCLES or len(run.stimulation) < 2 * _FEWEST_PULSES
    ):  # two pieces each
        raise InputError(
            f"The run in {folder} needs a baseline of {_FEWEST_FREE_CYCLES} cycles or more, and "
            f"then at least {_FEWEST_PULSES} test pulses. The preset `prc-probe` makes such a run."
        )
    period_s = float(np.median(lengths_s[free]))
    usable = np.abs(lengths_s / period_s - 1) < _LARGEST_SHIFT

    # Each piece of current, as a few point charges.
    pieces = run.stimulation[run.stimulation["channel"] == 0]
    shares = (np.arange(_CHARGES_PER_PIECE) + 0.5) / _CHARGES_PER_PIECE
    times_s = (pieces["start_s"][:, None] + pieces["duration_s"][:, None] * shares).ravel()
    charges = np.repeat(pieces["duration_s"] * pieces["current_ma"] / len(shares), len(shares))
    cycle = np.searchsorted(spikes_s, times_s) - 1
    inside = (cycle >= 0) & (cycle < len(lengths_s))
    cycle, times_s, charges = cycle[inside], times_s[inside], charges[inside]
    # Phases use the free period, as the cycle's own length holds the noise that is being fitted.
    free_phases = math.tau * (times_s - spikes_s[cycle]) / period_s
    gained = math.tau * (1 - lengths_s[usable] / period_s)
    phase_shifts = np.zeros(len(free_phases))
    for _ in range(_PASSES):
        effects = charges[:, None] * _basis(np.minimum(free_phases + phase_shifts, math.tau))
        terms = np.zeros((len(lengths_s), 2 * _HARMONICS + 1))
        np.add.at(terms, cycle, effects)
        design = np.column_stack([terms, np.full(len(terms), np.abs(terms).max())])[usable]
        weights = _ridge_fit(design, gained)[:-1]
        # Each charge meets the phase to which the earlier ones of its cycle have moved.
        shifts = effects @ weights
        before = np.cumsum(shifts) - shifts
        phase_shifts = before - before[np.searchsorted(cycle, cycle)] + shifts / 2

    period = (
        run.model.get("period", 1e3 * period_s) if "input_per_ma" in run.model else 1e3 * period_s
    )
    per_input = period_s / period / run.model.get("input_per_ma", 1.0)
    grid = np.linspace(0, math.tau, 256, endpoint=False)
    return Prc.from_samples(period, grid, per_input * _basis(grid) @ weights, _HARMONICS)


def _ridge_fit(design: Array, gained: Array) -> Array:
    """Fit by ridge regression with a roughness penalty, chosen by maximum marginal likelihood.

        weights = (Xᵀ X + λ D)⁻¹ Xᵀ y

    X is `design` (cycles, coefficients), y is `gained` (cycles,), and the diagonal D penalises
    harmonic k by k⁴. A design uses the curve's slope, in which the high harmonics' noise would
    otherwise dominate.
    """
    harmonics = np.arange(1, _HARMONICS + 1)
    roughness = np.concatenate([[1.0], harmonics**4, harmonics**4, [1e-6]])
    normal, moment = design.T @ design, design.T @ gained
    fits = []
    for strength in np.geomspace(1e-7, 1, 30) * normal[1, 1]:
        penalised = normal + np.diag(strength * roughness)
        weights = np.linalg.solve(penalised, moment)
        misfit = len(gained) * math.log(gained @ gained - weights @ moment)
        freedom = np.linalg.slogdet(penalised)[1] - len(weights) * math.log(strength)
        fits.append((misfit + freedom, weights))
    return np.asarray(min(fits, key=lambda fit: fit[0])[1])


def _basis(phases: Array) -> Array:
    angles = phases[:, None] * np.arange(1, _HARMONICS + 1)
    return np.column_stack([np.ones(len(phases)), np.cos(angles), np.sin(angles)])


def _spike_times(run: Run) -> Array:
    """The peaks' times: each upward pass through the mid-range, plus the usual time to the top."""
    signal = controlled_signal(run)
    low, high = np.nanpercentile(signal, [0.5, 99.5])
    middle = (low + high) / 2
    (before,) = np.nonzero((signal[:-1] < middle) & (signal[1:] >= middle))
    if len(before) < 2:
        return np.empty(0)
    passes = before + (middle - signal[before]) / (signal[before + 1] - signal[before])
    tops = [start + signal[start:end].argmax() for start, end in pairwise(before)]
    times_s: Array = (passes + np.median(tops - passes[:-1])) / run.rate_hz
    return times_s
