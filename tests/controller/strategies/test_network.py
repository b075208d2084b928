import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dbsloop
from dbs_controller.strategies.network.identification import Identification
from dbs_plant import Drive
from dbs_plant.models.network.graph import Graph, field
from dbs_plant.models.network.oscillators import Kuramoto, StuartLandau
from dbsloop.validation.reproduce.full_control import terms

ALL = {"plant.model.graph.shape": "all-to-all"}


def order(preset, overrides, duration_s=2):
    summary = dbsloop.run(preset, overrides, clock="inline", duration_s=duration_s).summary
    assert summary["commands"]["refused"] == summary["commands"]["late"] == 0
    return summary["order_parameter"]


def test_33_electrodes_unlock_the_network_and_10_do_not():
    found = order("hamiltonian", {})
    assert found["baseline"] > 0.95
    assert found["final"] < 0.2
    assert order("hamiltonian", ALL | {"plant.model.electrodes": 10})["final"] > 0.8


def test_proportional_feedback():
    changes = {
        "controller.strategy.kind": "proportional-differential",
        "plant.model.electrodes": 20,
    }
    assert order("hamiltonian", changes | {"plant.model.interface": "complex"})["final"] < 0.15


@pytest.mark.parametrize("graph", [{}, ALL])
def test_balanced_pulses_from_one_real_signal_beat_a_sham(graph):
    assert order("network-balanced", graph, 3)["final"] < 0.15
    sham = {"kind": "sham", "current_ma": -0.1, "rate_hz": 60}
    assert order("network-balanced", graph | {"controller.strategy": sham}, 3)["final"] > 0.9


def test_the_stimulus_follows_a_coupling_that_it_is_not_told():
    changes = {"plant.schedule.coupling": [[3, 0.1], [4, 0.6]]}
    run = dbsloop.run("hamiltonian-seizure", changes, clock="inline", duration_s=5.5)
    start_s, power = run.stimulation["start_s"], run.stimulation["current_ma"] ** 2
    assert power[start_s > 4.5].sum() > 25 * power[start_s < 3].sum()
    assert run.truth["true_order"][4500:].mean() < 0.2


def test_natural_frequencies_are_found_in_a_locked_baseline():
    model = Kuramoto(graph=Graph(shape="all-to-all")).build(None, np.random.default_rng(0))
    found = Identification(33, 0.5, 10)
    for index, sites in enumerate(model.advance(Drive.silence(50, 1000, 33))[0].view(complex)):
        found.observe(index * 2 * np.pi / 50, sites[0], sites[1:], np.zeros(33))
    assert found.end_baseline()
    np.testing.assert_allclose(found.frequencies, model.omega[:33], atol=1e-6)


@pytest.mark.parametrize("interface", ["ideal", "real"])
@pytest.mark.parametrize("kind", [Kuramoto, StuartLandau])
def test_the_network_agrees_with_an_adaptive_solver(kind, interface):
    settings = kind(size=12, electrodes=3, interface=interface, graph=Graph(link_probability=0.2))
    model = settings.build(None, np.random.default_rng(2))
    currents = np.random.default_rng(3).normal(0, 0.1, model.stimulation_channels)
    inputs = currents.view(complex) if len(currents) == 6 else currents
    push, links = 5 * inputs @ field(model.graph, 3, 2.0), 0.5 / 12 * model.graph

    def landau(_, z):
        return (1 + 1j * model.omega - abs(z) ** 2) * z + links @ z + push

    def kuramoto(_, phase):
        pull = (links * np.sin(phase[None] - phase[:, None])).sum(axis=1)
        return model.omega + pull + push * (1 if interface == "ideal" else -np.sin(phase))

    start = model.state[0] + 1j * model.state[1] if kind is StuartLandau else model.state[0].copy()
    end = solve_ivp(
        landau if kind is StuartLandau else kuramoto, (0, 2 * np.pi), start, rtol=1e-10
    ).y[:, -1]
    mean = (end if kind is StuartLandau else np.exp(1j * end)).mean()
    drive = Drive.silence(50, 1000, len(currents))._replace(currents_ma=np.tile(currents, (50, 1)))
    np.testing.assert_allclose(model.advance(drive)[1][-1, :2], [mean.real, mean.imag], atol=1e-4)


def test_the_field_falls_off_with_each_link():
    ring = Graph(link_probability=0).weights(8, np.random.default_rng(0))
    np.testing.assert_allclose(
        field(ring, 1, 2.0)[0], np.exp(-2 * np.array([0, 1, 2, 3, 4, 3, 2, 1]))
    )


@pytest.mark.parametrize("text", ["0,0.5\n2,0\n", "0;0,5\r\n2;0\r\n", "0 .5\n\n2 0"])
def test_a_user_s_matrix(tmp_path, text):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8-sig")
    graph = Graph(shape="file", path=tmp_path / "m.csv")
    np.testing.assert_array_equal(graph.weights(2, None), [[0, 0.5], [2, 0]])
    with pytest.raises(dbsloop.InputError, match=r"plant\.model\.size is 3"):
        graph.weights(3, None)


def test_eq_8_is_the_bracket_of_the_coupling_and_its_integral():
    rng = np.random.default_rng(0)
    phases, omega, weights = rng.uniform(0, 6, 5), rng.normal(1, 0.3, 5), rng.random((5, 5))
    np.fill_diagonal(weights, 0)
    resonance = 1 / (omega[None] - omega[:, None] + np.eye(5))

    def coupling(at):
        return (weights * np.sin(at[None] - at[:, None])).sum(axis=1)

    def integral(at):
        return -(weights * resonance * np.cos(at[None] - at[:, None])).sum(axis=1)

    def along(function, direction):
        return function(phases + 1e-20j * direction).imag / 1e-20

    np.testing.assert_allclose(along(integral, omega), coupling(phases))
    bracket = along(integral, coupling(phases)) - along(coupling, integral(phases))
    np.testing.assert_allclose(terms(phases, weights, resonance)[1], bracket / 4)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"coupeling": [[0, 1]]}, "Did you mean 'coupling'"),
        ({"size": [[0, 1]]}, "cannot change 'size'"),
        ({"frequency_hz": [[0, -1]]}, "greater than 0"),
        ({"coupling": [[2, 1], [1, 1]]}, "must not go back"),
    ],
)
def test_a_wrong_schedule(schedule, message):
    with pytest.raises(dbsloop.InputError, match=message):
        dbsloop.run("network-balanced", {"plant.schedule": schedule}, clock="inline")


def test_a_schedule_reaches_a_neuron_s_own_parameters():
    changes = {"plant.schedule": {"equations.bias": [[0.2, 20]]}, "plant.model.noise": 0}
    spikes_s = dbsloop.run("prc-probe", changes, clock="inline", duration_s=0.4).spikes["time_s"]
    assert np.diff(spikes_s)[-1] < 0.85 * np.diff(spikes_s)[0]
