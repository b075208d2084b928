"""The FitzHugh-Nagumo model, in the form of Orieux, Guillamon and Huguet 2023, Eq. 40."""

from typing import Any, Literal

from dbs_plant.compile import shared
from dbs_plant.models.equations.base import Equations, Values


@shared
def _field(state: Values, parameters: Values, u: Any) -> Values:
    v, w = state
    rate, a, b = parameters
    return v - v * v * v / 3 - w + u, rate * (v - a - b * w)


class FitzHughNagumo(Equations):
    kind: Literal["fitzhugh-nagumo"] = "fitzhugh-nagumo"
    rate: float = 0.1
    """The speed of the recovery variable w (ε)."""
    a: float = -0.22
    """The voltage at which w settles to 0."""
    b: float = 0.8
    """How fast w decays by itself: it settles to (v − a) / b."""

    variables = ("v", "w")
    start = (1.8, -0.3)
    field = _field
