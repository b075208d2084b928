"""Exact mean fields of spiking populations (Orieux, Guillamon and Huguet 2023, Eq. 11-15)."""

from math import pi
from typing import Any, Literal

from dbs_plant.compile import shared
from dbs_plant.models.equations.base import Equations, Values

_MEMBRANE_MS = 10.0


@shared
def _population(rate: Any, voltage: Any, spread: Any, current: Any, push: Any) -> Values:
    scaled = pi * _MEMBRANE_MS * rate
    return (
        (spread / (pi * _MEMBRANE_MS) + 2 * rate * voltage) / _MEMBRANE_MS,
        (voltage * voltage - scaled * scaled + current) / _MEMBRANE_MS + push,
    )


@shared
def _inhibitory(state: Values, parameters: Values, u: Any) -> Values:
    r, v, s = state
    spread, weight, bias, synapse_ms = parameters
    rate, voltage = _population(r, v, spread, bias, u - weight * s)
    return rate, voltage, (r - s) / synapse_ms


@shared
def _excitatory_inhibitory(state: Values, parameters: Values, u: Any) -> Values:
    r_e, v_e, s_ei, r_i, v_i, s_ie = state
    spread, weight, excitability, bias, synapse_ms = parameters
    rate_e, voltage_e = _population(r_e, v_e, spread, excitability + bias, u - s_ei)
    rate_i, voltage_i = _population(r_i, v_i, spread, excitability, u + s_ie)
    onto_e, onto_i = (weight * r_i - s_ei) / synapse_ms, (weight * r_e - s_ie) / synapse_ms
    return rate_e, voltage_e, onto_e, rate_i, voltage_i, onto_i


class Inhibitory(Equations):
    kind: Literal["inhibitory"] = "inhibitory"
    spread: float = 0.3
    """How much the cells differ in excitability (Δ)."""
    weight: float = 21.0
    """How strongly the cells inhibit each other (J)."""
    bias: float = 4.0
    """The steady current into every cell."""
    synapse_ms: float = 10.0
    """The synapses' time constant (τ_d)."""

    variables = ("r", "v", "s")
    start = (0.1, 0.0, 0.02)
    field = _inhibitory


class ExcitatoryInhibitory(Equations):
    kind: Literal["excitatory-inhibitory"] = "excitatory-inhibitory"
    spread: float = 1.0
    """How much the cells differ in excitability (Δ)."""
    weight: float = 15.0
    """How strongly each population acts on the other (J_ei and J_ie)."""
    excitability: float = -5.0
    """The cells' mean excitability (η)."""
    bias: float = 10.0
    """The steady current into the excitatory cells."""
    synapse_ms: float = 1.0
    """The synapses' time constant (τ_s)."""

    variables = ("r_e", "v_e", "s_ei", "r_i", "v_i", "s_ie")
    start = (0.1, 0.0, 0.1, 0.02, 0.0, 1.0)
    field = _excitatory_inhibitory
