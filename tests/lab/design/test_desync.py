import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dbsloop.design.desync import design_desync, lyapunov, lyapunov_fit, optimal_levels
from dbsloop.design.prc.sources import load_prc
from dbsloop.design.settings import DesyncDesign
from dbsloop.design.tables import design_table


@pytest.mark.parametrize(
    ("name", "beta", "published", "tolerance"),
    [
        ("sinusoidal", 2, {0.5: 0.126, 0.35: 0.102, 0.2: 0.0621}, 0.02),
        ("sniper", 2, {0.5: 0.123, 0.35: 0.101, 0.2: 0.0618}, 0.02),
        ("hh", 2, {0.4: 0.0243, 0.3: 0.0222, 0.2: 0.0172}, 0.05),
        ("reduced-hh", 9, {2.5: 0.227, 1.5: 0.172, 0.5: 0.0625}, 0.02),
    ],
)
def test_published_exponents(name, beta, published, tolerance):
    """Λcalc in Tables 1-4 of Zimet et al. 2025. Their Λfit is within 10% of it."""
    prc = load_prc(name)
    for cap, expected in published.items():
        levels = optimal_levels(prc, beta, cap, balanced=False)
        assert lyapunov(prc, levels) == pytest.approx(expected, rel=tolerance)
        assert lyapunov_fit(prc, levels) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("name", "beta", "cap", "expected"),
    [("sniper", 2, 0.5, 0.1217), ("reduced-hh", 9, 2.5, 0.2087)],
)
def test_balanced_exponents(name, beta, cap, expected):
    """From a separate solver, which shoots on the costate and the charge's multiplier."""
    prc = load_prc(name)
    assert lyapunov(prc, optimal_levels(prc, beta, cap, True)) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("beta", [9, math.inf])
def test_every_entry_keeps_its_constraints(beta):
    """The constraints of the problem itself."""
    prc = load_prc("reduced-hh")
    table = design_table(DesyncDesign(prc="reduced-hh", beta=beta, u_max=(1.5,), phases=4))
    for k, levels in enumerate(table.waveforms[0]):
        assert np.abs(levels).max() <= 1.5
        assert abs(math.fsum(levels)) <= 1e-12 * np.abs(levels).sum()
        assert lyapunov(prc, levels, math.tau * k / 4) > 0.1


def test_the_phase_gains_one_turn():
    """Against scipy's integration of Eq. 1 and 14."""
    prc, state = load_prc("sniper"), [2.0, 0.0]
    levels = optimal_levels(prc, 2, 0.35, True, 2.0)

    def rates(time, state, u):
        return 1 + 0.5 * (1 - math.cos(state[0])) * u, 0.5 * math.sin(state[0]) * u

    for level in levels:
        state = solve_ivp(rates, (0, math.tau / len(levels)), state, args=(level,)).y[:, -1]
    assert state == pytest.approx([2 + math.tau, math.tau * lyapunov(prc, levels, 2.0)], abs=1e-4)


def test_the_bang_bang_limit():
    """A weak square wave on Z = 0.5 sin θ gives Λ = cap × the mean of |Z′| = cap / π."""
    prc = load_prc("sinusoidal")
    levels = optimal_levels(prc, math.inf, 0.05, True)
    assert lyapunov(prc, levels) == pytest.approx(0.05 / math.pi, rel=0.005)
    assert np.mean(np.abs(levels) > 0.0499) > 0.97


def test_a_weak_design_holds_on_the_full_model():
    """The phase model is exact as the input goes to zero."""
    settings = DesyncDesign(prc="inhibitory", beta=1, u_max=(0.002,), phases=1)
    figures = design_desync(settings).figures()
    assert figures["full_model"]["lyapunov"] == pytest.approx(figures["lyapunov"], rel=0.05)
