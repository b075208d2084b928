"""A rhythm that noise drives, and the record of a scan on it, made with no loop."""

import numpy as np
from scipy.signal import lfilter

from dbsloop.runs.recording.data import STIMULATION

RATE_HZ, RHYTHM_HZ = 500, 8
LEAD_S = 0.012  # from the last sample that a loop has seen to the middle of its burst


def bursting(seconds, rng):
    """Complex. Its real part has an SD of 1."""
    pole = np.exp((-2 + 2j * np.pi * RHYTHM_HZ) / RATE_HZ)
    noise = rng.standard_normal((round(seconds * RATE_HZ), 2)) @ [1, 1j]
    return lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], noise)


def scan(rng, repeats=3, depth=0.0):
    """The signal, the pulses' onsets, and the blocks. Pulses at 120° shrink it most."""
    targets = np.concatenate([rng.permutation(12) * 30.0 for _ in range(repeats)])
    rhythm = bursting(12 + 4 * len(targets), rng)
    phase, signal, onsets_s, blocks = np.unwrap(np.angle(rhythm)), rhythm.real.copy(), [], []
    for index, target in enumerate(targets):
        start_s = 12 + 4 * index
        part = slice(start_s * RATE_HZ, (start_s + 3) * RATE_HZ)
        ahead = phase[part] + 2 * np.pi * RHYTHM_HZ * LEAD_S
        turns = np.maximum.accumulate((ahead - np.radians(target)) // (2 * np.pi))
        crossings = np.flatnonzero(np.diff(turns))
        middles_s = start_s + LEAD_S + (crossings + rng.random(len(crossings))) / RATE_HZ
        onsets_s += [middles_s + step / 130 for step in (-1, 0, 1)]
        signal[part] *= np.exp(-depth * np.cos(np.radians(target - 120)))
        about = {"repeat": index // 12, "condition": f"{target:g}", "control": None, "cut": ""}
        blocks.append(about | {"target_deg": target, "start_s": start_s, "end_s": start_s + 3})
    return (
        signal + 0.05 * rng.standard_normal(len(signal)),
        np.sort(np.concatenate(onsets_s)),
        blocks,
    )


def pieces(onsets_s):
    table = np.zeros(len(onsets_s), STIMULATION)
    table["start_s"], table["duration_s"], table["current_ma"] = onsets_s, 180e-6, -1
    return table


def spoil(signal, onsets_s, tail):
    """Add a tail of 6 ms to each pulse, and hold the last value for 5 ms."""
    first = np.ceil(onsets_s * RATE_HZ).astype(int)
    sizes = tail * np.exp((onsets_s - first / RATE_HZ) / 0.006)
    spoilt = signal + lfilter(
        [1], [1, -np.exp(-1 / RATE_HZ / 0.006)], np.bincount(first, sizes, len(signal))
    )
    for start, end in zip(first, ((onsets_s + 0.005) * RATE_HZ + 1).astype(int), strict=True):
        spoilt[start:end] = spoilt[start - 1]
    return spoilt
