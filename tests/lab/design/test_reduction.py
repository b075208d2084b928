import math

import numpy as np
import pytest

from dbs_protocol.errors import DbsloopError
from dbsloop.design.amplitude import find_amplitude
from dbsloop.design.controllability import brackets
from dbsloop.design.cycle import PHASES, load_cycle
from dbsloop.design.full_model import coordinates
from dbsloop.design.reduction import reduce_model
from dbsloop.design.settings import ShiftDesign
from dbsloop.design.tables import design_table


@pytest.mark.parametrize(
    ("model", "period", "multiplier"),
    [("inhibitory", 34.047, 0.1566), ("excitatory-inhibitory", 20.811, 0.05371)],
)
def test_mean_fields(model, period, multiplier):
    """Orieux et al. 2023, Fig. 3 and §3. The last digits are from a separate solver."""
    figures = reduce_model(model).figures()
    assert figures["period"] == pytest.approx(period, abs=1e-3)
    assert figures["leading_multiplier"] == pytest.approx(multiplier, rel=0.01)
    assert figures["controllable"]


def test_a_users_model_matches_its_closed_form(own_models):
    """On a circle of radius r, Z0 = −sin θ / r and μ = −2r². Radial isochrons make Z1 = −Z0 / r."""
    found = reduce_model(f"{own_models}:Clock")
    assert found.cycle.period == pytest.approx(math.tau)
    assert found.figures()["floquet_exponent"] == pytest.approx(-0.5)
    assert found.curves["Z0"] == pytest.approx(-2 * np.sin(PHASES), abs=1e-6)
    assert found.curves["Z1"] == pytest.approx(4 * np.sin(PHASES), abs=1e-4)
    assert found.curves["I0"] == pytest.approx(np.cos(PHASES), abs=1e-6)


@pytest.mark.parametrize("model", ["inhibitory", "excitatory-inhibitory"])
def test_curves_agree_with_kicks(model):
    """Against the full model's θ and σ after small kicks, given on either side of the cycle."""
    cycle = load_cycle(model)
    amplitude, at, kick, sigma = find_amplitude(cycle), slice(200, None, 512), 1e-3, 0.02
    push = kick * cycle.model.input_direction(cycle.states[at])
    sides = [cycle.states[at] + side * sigma * amplitude.direction[at] for side in (1, -1)]
    ends = np.array(coordinates(cycle, np.array([[side + push, side - push] for side in sides])))
    outside, inside = ((ends[:, :, 0] - ends[:, :, 1]) / (2 * kick)).swapaxes(0, 1)
    (z0, i0), (z1, i1) = (outside + inside) / 2, (outside - inside) / (2 * sigma)
    for kicked, curve in zip((z0, z1, i0, i1), amplitude.curves[at].T, strict=True):
        assert kicked == pytest.approx(curve, abs=0.01 * np.abs(curve).max())


def test_brackets():
    """The closed forms in Corollary 1 of Orieux et al. 2023."""
    cycle = load_cycle("inhibitory")
    states = cycle.states[::500]
    r, v, _ = states.T
    found = brackets(cycle, states)
    assert found[:, :, 1] == pytest.approx(-np.column_stack([2 * r, 2 * v, 0 * r]) / 10)
    assert found[:, 2, 2] == pytest.approx(2 * r / 100)


def test_a_variable_that_no_input_reaches_lowers_the_rank(own_models):
    """By construction: nothing drives z."""
    figures = reduce_model(f"{own_models}:Unreachable").figures()
    assert (figures["rank"], figures["controllable"]) == (2, False)


def test_a_model_at_rest_has_no_cycle(own_models):
    """By construction: the origin attracts everything."""
    with pytest.raises(DbsloopError, match="comes to rest"):
        load_cycle(f"{own_models}:Damped")


def test_sigma_is_refused_only_where_it_is_needed(own_models):
    """`Ringing` has a slow spiral by construction, and a spike forgets its past at once."""
    for model, reason in ((f"{own_models}:Ringing", "not real"), ("reduced-hh", "under 1e-06")):
        assert design_table(ShiftDesign(model=model, duration=0.95))
        with pytest.raises(DbsloopError, match=reason):
            design_table(ShiftDesign(model=model, duration=0.95, alpha=1))
