"""The barnacle muscle fibre of Morris and Lecar 1981, with parameters near its Hopf bifurcation."""

from typing import Any, Literal

from dbs_plant.compile import exp, shared
from dbs_plant.models.equations.base import Equations, Values

_CAPACITANCE = 20.0


@shared
def _field(state: Values, parameters: Values, u: Any) -> Values:
    v, w = state
    bias, g_ca, v3, v4, rate = parameters
    # (1 + tanh(x)) / 2 is 1 / (1 + exp(−2x)).
    calcium = 1 / (1 + exp(-2 * (v + 1.2) / 18))
    steady = 1 / (1 + exp(-2 * (v - v3) / v4))
    half = exp((v - v3) / (2 * v4))
    currents = 2 * (v + 60) + g_ca * calcium * (v - 120) + 8 * w * (v + 84)
    return (bias - currents) / _CAPACITANCE + u, rate * (half + 1 / half) / 2 * (steady - w)


class MorrisLecar(Equations):
    kind: Literal["morris-lecar"] = "morris-lecar"
    bias: float = 100.0
    """The steady current, in µA/cm²."""
    g_ca: float = 4.4
    """The calcium conductance, in mS/cm²."""
    v3: float = 2.0
    """The voltage at which the potassium gate is half open, in mV."""
    v4: float = 30.0
    """The range of voltage over which that gate opens, in mV."""
    rate: float = 0.04
    """How fast that gate moves, per ms (φ)."""

    variables = ("v", "w")
    start = (33.0, 0.3)
    field = _field
