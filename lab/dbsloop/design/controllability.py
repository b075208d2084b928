"""The Lie-bracket test of controllability (Orieux, Guillamon and Huguet 2023, Proposition 1).

Along the cycle, each bracket follows from the last as b′ − DF b. Taylor series in time give those
derivatives to rounding error, where five nested differences would give noise.
"""

from typing import Any

import numpy as np

from dbsloop.design.cycle import Cycle
from dbsloop.design.model import COMPLEX_STEP, Array

MAX_VARIABLES = 6
_STRIDE = 16  # one phase in this many is tested, as full rank at any one is enough
_RANK_TOLERANCE = 1e-9  # for columns of length 1: well above the series' rounding error


def bracket_ranks(cycle: Cycle) -> Array | None:
    """Return the rank of the Lie brackets at evenly spaced phases.

    Full rank at any phase makes the model controllable near its cycle. The result is None if the
    model has too many variables, or uses more than arithmetic and `exp`.
    """
    states = cycle.states[::_STRIDE]
    if states.shape[1] > MAX_VARIABLES:
        return None
    try:
        matrices = brackets(cycle, states)
    except (TypeError, AttributeError):
        return None
    # The rank must not depend on the units of the variables or of time.
    matrices /= np.ptp(cycle.states, axis=0)[:, None] + 1e-9
    matrices /= np.linalg.norm(matrices, axis=1, keepdims=True) + 1e-300
    ranks: Array = np.linalg.matrix_rank(matrices, tol=_RANK_TOLERANCE)
    return ranks


def brackets(cycle: Cycle, states: Array) -> Array:
    """For each state, the matrix whose column k is ad^k of the input's field (Eq. 16)."""
    equations, size = cycle.model.equations, states.shape[1]

    def field(series: Any, u: complex = 0.0) -> Any:
        """Evaluate the vector field on Taylor series, of shape (variables, powers, states)."""
        rates = type(equations).field(tuple(map(_Series, series)), equations.parameters, u)
        return np.array([(_Series(0 * series[0]) + rate).terms for rate in rates])

    orbit = np.zeros((size, size, len(states)), complex)
    orbit[:, 0] = states.T
    for power in range(1, size):
        orbit[:, power] = field(orbit)[:, power - 1] / power
    bracket, columns = field(orbit, 1j).imag, []
    for _ in range(size):
        columns.append(bracket[:, 0].T)
        derivative = np.roll(bracket * np.arange(size)[:, None], -1, axis=1)
        bracket = derivative - field(orbit + 1j * COMPLEX_STEP * bracket).imag / COMPLEX_STEP
    return np.stack(columns, axis=-1)


class _Series:
    """A truncated power series, with the power on the first axis of `terms`."""

    def __init__(self, terms: Any) -> None:
        self.terms = terms

    def _terms_of(self, other: Any) -> Any:
        if isinstance(other, _Series):
            return other.terms
        terms = np.zeros_like(self.terms)
        terms[0] = other
        return terms

    def __add__(self, other: Any) -> "_Series":
        return _Series(self.terms + self._terms_of(other))

    def __neg__(self) -> "_Series":
        return _Series(-self.terms)

    def __sub__(self, other: Any) -> "_Series":
        return _Series(self.terms - self._terms_of(other))

    def __rsub__(self, other: Any) -> "_Series":
        return _Series(self._terms_of(other) - self.terms)

    def __mul__(self, other: Any) -> "_Series":
        left, right = self.terms, self._terms_of(other)
        return _Series(np.array([(left[: k + 1] * right[k::-1]).sum(0) for k in range(len(left))]))

    def __truediv__(self, other: Any) -> "_Series":
        divisor, result = self._terms_of(other), np.zeros_like(self.terms)
        for k in range(len(result)):
            result[k] = (self.terms[k] - (result[:k] * divisor[k:0:-1]).sum(0)) / divisor[0]
        return _Series(result)

    def __rtruediv__(self, other: Any) -> "_Series":
        return _Series(self._terms_of(other)) / self

    def __pow__(self, power: int) -> "_Series":
        result = _Series(self._terms_of(1))
        for _ in range(abs(power)):
            result = result * self
        return result if power >= 0 else 1 / result

    def exp(self) -> "_Series":
        result = np.zeros_like(self.terms)
        result[0] = np.exp(self.terms[0])
        for k in range(1, len(result)):
            result[k] = sum(j * self.terms[j] * result[k - j] for j in range(1, k + 1)) / k
        return _Series(result)

    __radd__ = __add__
    __rmul__ = __mul__
