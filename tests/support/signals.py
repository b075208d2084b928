"""A rhythm on 1/f noise, and artifacts to add to it."""

import math

import numpy as np
from scipy.signal import lfilter


def tissue(rate_hz=250, seconds=24, rhythm_hz=17, size=1.0, seed=3):
    """The rhythm's phase diffuses by 1 rad² a second."""
    rng, count = np.random.default_rng(seed), rate_hz * seconds
    phases = np.cumsum(2 * np.pi * rhythm_hz / rate_hz + rng.normal(0, rate_hz**-0.5, count))
    pink = lfilter([1], [1, -math.exp(-12 / rate_hz)], rng.standard_normal(count))
    return size * np.cos(phases) + 0.3 * pink / pink.std() + rng.normal(0, 0.05, count)


def ecg(time_s):
    beats_s = np.cumsum(np.random.default_rng(1).normal(0.8, 0.03, 40)) - 0.3
    waves = (0, 0.009, 1), (0.026, 0.012, -0.3), (0.25, 0.045, 0.2)
    after_s = time_s[:, None] - beats_s
    return 20 * sum(h * np.exp(-(((after_s - at) / w) ** 2) / 2) for at, w, h in waves).sum(axis=1)
