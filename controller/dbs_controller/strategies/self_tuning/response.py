"""Learns how a kick changes the rhythm's amplitude, by the phase at which it lands.

Over one cycle the amplitude A, as a share of the baseline's, changes by

    growth × A (1 − A²)  +  creep, where A is small  +  charge × (c cos θ + s sin θ)  +  noise.

A Kalman filter follows the four coefficients, which drift as the cycle shrinks.
"""

import math

import numpy as np

_GROWTH = 0.085
# The SDs with which the four start, and by which they drift in a cycle.
_GROWTH_PRIOR = 0.075
_GROWTH_DRIFT, _LEAST_DRIFT, _RELATIVE_DRIFT = 0.0015, 0.007, 0.033
_LEAST_NOISE = 0.01
# A large kick is far from linear: its effect is unsure by this share.
_NONLINEARITY = 0.45
# After an error of three SDs, the effect may have changed by this share.
_SURPRISE = 0.13


class Response:
    def __init__(self, noise: float) -> None:
        """`noise` is the SD of a cycle's change with no kicks."""
        self.effect = 0j
        """The most that a full charge does, at the angle of the phase where it adds most."""
        self.doubt = math.inf
        """The standard error of `effect`."""
        self._variance = noise**2 + _LEAST_NOISE**2
        self._mean = np.array([_GROWTH, 0.0, 0.0, 0.0])
        self._covariance = np.diag(np.square((_GROWTH_PRIOR, 0.003, 3.0, 3.0)))

    def learn(self, amplitude: float, change: float, kick: complex) -> None:
        """`kick` is the sum of charge × exp(i × phase), with the largest charge as 1."""
        room = 1 - amplitude**2
        terms = np.array([amplitude * room, room * (amplitude < 0.1), kick.real, kick.imag])
        size, covariance = abs(self.effect), self._covariance
        drift = (_RELATIVE_DRIFT * size * min(1.0, size / self.doubt)) ** 2 + _LEAST_DRIFT**2
        covariance.flat[::5] += (_GROWTH_DRIFT**2, 1e-9, drift, drift)
        spread = covariance.dot(terms)
        variance = self._variance + (_NONLINEARITY * size * abs(kick)) ** 2 + terms.dot(spread)
        error = change - terms.dot(self._mean)
        self._mean += spread * (error / variance)
        covariance -= spread[:, None] * (spread / variance)
        if error**2 > 9 * variance:
            covariance.flat[10::5] += (_SURPRISE * size) ** 2
        self.effect = complex(self._mean[2], self._mean[3])
        self.doubt = math.sqrt(covariance[2, 2] + covariance[3, 3])
