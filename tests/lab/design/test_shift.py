import math
from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

from dbs_protocol.errors import DbsloopError
from dbsloop.design.settings import ShiftDesign
from dbsloop.design.shift import design_shift
from dbsloop.design.tables import design_table

NETWORK = "excitatory-inhibitory"


def figures(**settings):
    return _figures(ShiftDesign(**settings))


@cache
def _figures(settings):
    return design_shift(settings).figures()


@pytest.mark.parametrize(
    ("model", "duration", "order", "energy", "shift"),
    [
        ("inhibitory", 0.8, 0, 0.5154, 0.203),
        (NETWORK, 1.2, 0, 0.1685, -0.214),
        (NETWORK, 1.2, 1, 0.1517, -0.200),
    ],
)
def test_the_papers_cases(model, duration, order, energy, shift):
    """Fig. 3 and 4 of Orieux et al. 2023. The digits are from a separate solver that shoots."""
    found = figures(model=model, duration=duration, order=order)
    assert found["energy"] == pytest.approx(energy, rel=0.01)
    assert found["shift_cycles"] == pytest.approx(shift, abs=0.005)


@pytest.mark.parametrize("stretch", [1, 1.1, 1.2])
def test_long_delays_are_the_optimum(stretch):
    """Eq. 29 conserves H, so θ′ = √(ω² − cZ²), and the time and the energy are quadratures."""
    found = design_shift(ShiftDesign(model=NETWORK, duration=1.5746 * stretch))
    response = found.cycle.along_input(found.cycle.phase_gradient) * found.cycle.period / math.tau

    def speed(c):
        return np.sqrt(1 - c * (response / response.max()) ** 2)

    best = speed(brentq(lambda c: np.mean(1 / speed(c)) - 1.5746 * stretch, 0, 1 - 1e-9))
    energy = found.cycle.period * np.mean(((best - 1) / response) ** 2 / best)
    assert found.table.duration * np.mean(found.levels**2) == pytest.approx(energy, rel=0.005)


def test_alpha_keeps_the_state_near_the_cycle():
    """Fig. 4 of Orieux et al. 2023."""
    sigmas = [figures(model="inhibitory", duration=0.8, alpha=a)["sigma_rms"] for a in (0, 0.1, 1)]
    assert sigmas[0] > sigmas[1] > sigmas[2]


def test_cap_and_balance():
    """The constraints of the problem itself."""
    found = figures(model="inhibitory", duration=0.9, u_max=0.1, balanced=True)
    assert found["peak"] <= 0.1
    assert found["net_charge"] == pytest.approx(0, abs=1e-12)
    assert found["shift_cycles"] == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("order", [0, 1])
def test_a_shift_out_of_reach(order):
    """An input of 0.001 moves the phase by under 1% of a cycle."""
    with pytest.raises(DbsloopError, match="out of reach"):
        design_table(ShiftDesign(model="inhibitory", duration=0.5, u_max=0.001, order=order))
