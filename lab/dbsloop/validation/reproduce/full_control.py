"""The whole control term of Asllani, Expert and Carletti 2018, Eq. 8, as an offline reference.

It needs every node's phase, frequency and links, and acts on every node, so no device can play it.
With F the coupling term and G its integral along the free rotation, it is (DG·F − DF·G) / 4.
"""

import numpy as np

from dbs_plant.models.network.oscillators import Kuramoto
from dbsloop.runs.recording.data import Array

_STEP = 0.02  # of the midpoint rule: about 300 to a period
_LEAST_DETUNING = 1e-3  # the term has a pole where two frequencies meet


def terms(phases: Array, weights: Array, resonance: Array) -> tuple[Array, Array]:
    """The coupling and the control. `weights` is K A / N, and `resonance` 1 / (ω_j − ω_k)."""
    turns = np.exp(1j * phases)
    between = weights * np.outer(turns.conj(), turns)
    cosines, sines = between.real, between.imag
    coupling, integral = sines.sum(axis=1), -(cosines * resonance).sum(axis=1)
    slopes = sines * resonance
    along_coupling = slopes @ coupling - slopes.sum(axis=1) * coupling
    along_integral = cosines @ integral - cosines.sum(axis=1) * integral
    return coupling, (along_coupling - along_integral) / 4


def order_under_full_control(seed: int, duration: float) -> tuple[float, float]:
    """The mean R and the control's RMS over the second half, all-to-all, from random phases."""
    settings = Kuramoto.model_validate({"graph": {"shape": "all-to-all"}, "start": "random"})
    network = settings.build(None, np.random.default_rng(seed))
    detuning = network.omega[None, :] - network.omega[:, None]
    resonance = 1 / np.copysign(np.maximum(np.abs(detuning), _LEAST_DETUNING), detuning)
    weights, phases = settings.coupling / settings.size * network.graph, network.state[0]
    history = []
    for _ in range(round(duration / _STEP)):
        coupling, control = terms(phases, weights, resonance)
        middle = phases + _STEP / 2 * (network.omega + coupling + control)
        phases = phases + _STEP * (network.omega + sum(terms(middle, weights, resonance)))
        history.append((abs(np.exp(1j * phases).mean()), np.mean(control**2)))
    order, square = np.mean(history[len(history) // 2 :], axis=0)
    return float(order), float(np.sqrt(square))
