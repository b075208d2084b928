"""A phase response curve, and the places that one can come from."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dbs_plant.equations import EQUATIONS
from dbs_protocol.errors import InputError
from dbs_protocol.settings import suggestion
from dbsloop.design.cycle import PHASES, load_cycle
from dbsloop.design.model import Array, names_a_model

MAX_HARMONICS = 200
# Zimet, Rajabi and Moehlis 2025, Eq. 12-13, with Z_d = 0.5 and ω = 1.
_CLOSED_FORMS = {"sinusoidal": (0j, -0.5j), "sniper": (0.5 + 0j, -0.5 + 0j)}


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


def load_prc(source: str, period: float | None = None) -> Prc:
    """From a closed form's name, a model, a CSV file, or the folder of a run with test pulses."""
    path = Path(source).expanduser()
    if source in _CLOSED_FORMS:
        prc = Prc(math.tau, _CLOSED_FORMS[source])
    elif names_a_model(source):
        cycle = load_cycle(source)
        response = cycle.along_input(cycle.phase_gradient)
        prc = Prc.from_samples(cycle.period, PHASES, response, MAX_HARMONICS)
    elif path.is_dir():
        from dbsloop.design.measured import measure_prc

        prc = measure_prc(path)
    elif path.exists():
        from dbsloop.design.prc_file import read_prc

        prc = read_prc(path, period)
    else:
        names = [*_CLOSED_FORMS, *EQUATIONS.kinds()]
        raise InputError(
            f"'{source}' is neither a file nor a known curve.{suggestion(source, names)} "
            f"The curves: {', '.join(names)}."
        )
    return prc if period is None else replace(prc, period=period)
