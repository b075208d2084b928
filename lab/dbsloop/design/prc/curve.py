"""A phase response curve."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dbsloop.design.model import Array

MAX_HARMONICS = 200
"""The number of harmonics that Zimet, Rajabi and Moehlis 2025 use for their sharpest curve."""


@dataclass(frozen=True)
class Prc:
    """θ′ = 2π / period + Z(θ) u, with θ in radians and Z(θ) = Re Σ coefficients[k] exp(ikθ)."""

    period: float
    coefficients: tuple[complex, ...]

    @classmethod
    def from_samples(
        cls, period: float, phases_rad: ArrayLike, values: ArrayLike, harmonics: int
    ) -> Self:
        """The least-squares fit. The phases may be uneven and in any order."""
        angles = np.outer(np.asarray(phases_rad, float), np.arange(harmonics + 1))
        basis = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
        weights = np.linalg.lstsq(basis, np.asarray(values, float))[0]
        series = weights[: harmonics + 1] - 1j * np.append(0, weights[harmonics + 1 :])
        return cls(float(period), tuple(series.tolist()))

    def __call__(self, phases_rad: ArrayLike, derivative: int = 0) -> Array:
        """Z, or with `derivative` 1 or 2, Z′ or Z″."""
        series = (
            np.array(self.coefficients) * (1j * np.arange(len(self.coefficients))) ** derivative
        )
        values: Any = np.polyval(series[::-1], np.exp(1j * np.asarray(phases_rad, float)))
        return np.asarray(values.real)
