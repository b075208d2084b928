"""The squid axon of Hodgkin and Huxley 1952, whole and reduced to two variables."""

from typing import Any, Literal

from dbs_plant.compile import exp, shared
from dbs_plant.models.equations.base import Equations, Values

# `_ramp` is 0 / 0 at 0, which the natural start of -55 mV hits. It is moved off by this much.
_NUDGE = 1e-7


@shared
def _ramp(x: Any) -> Any:
    return (x + _NUDGE) / (1 - exp(-x - _NUDGE))


@shared
def _sodium_rates(v: Any) -> Values:
    return _ramp((v + 40) / 10), 4 * exp(-(v + 65) / 18)


@shared
def _potassium_gate(v: Any, n: Any) -> Any:
    return 0.1 * _ramp((v + 55) / 10) * (1 - n) - 0.125 * exp(-(v + 65) / 80) * n


@shared
def _currents(v: Any, m: Any, h: Any, n: Any) -> Any:
    """Sodium, potassium and leak: each a conductance in mS/cm², and a reversal in mV."""
    return 120 * m * m * m * h * (v - 50) + 36 * n * n * n * n * (v + 77) + 0.3 * (v + 54.4)


@shared
def _whole(state: Values, parameters: Values, u: Any) -> Values:
    v, m, h, n = state
    opening, closing = _sodium_rates(v)
    return (
        parameters[0] - _currents(v, m, h, n) + u,
        opening * (1 - m) - closing * m,
        0.07 * exp(-(v + 65) / 20) * (1 - h) - h / (1 + exp(-(v + 35) / 10)),
        _potassium_gate(v, n),
    )


@shared
def _reduced(state: Values, parameters: Values, u: Any) -> Values:
    v, n = state
    opening, closing = _sodium_rates(v)
    m = opening / (opening + closing)
    return parameters[0] - _currents(v, m, 0.8 - n, n) + u, _potassium_gate(v, n)


class HodgkinHuxley(Equations):
    kind: Literal["hh"] = "hh"
    bias: float = 10.0
    """The steady current, in µA/cm²."""

    variables = ("v", "m", "h", "n")
    start = (30.0, 0.9, 0.23, 0.57)
    field = _whole


class ReducedHodgkinHuxley(Equations):
    """With m at its steady state and h = 0.8 − n, as in Zimet, Rajabi and Moehlis 2025."""

    kind: Literal["reduced-hh"] = "reduced-hh"
    bias: float = 10.0
    """The steady current, in µA/cm²."""

    variables = ("v", "n")
    start = (44.8, 0.459)
    field = _reduced
