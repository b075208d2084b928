import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dbs_plant.emulated.current_source import CurrentSource
from dbs_plant.models.network.graph import Graph
from dbs_plant.models.population.bonhoeffer_van_der_pol import BonhoefferVanDerPol
from dbs_plant.models.population.rossler import Rossler
from dbs_protocol import InputError
from dbs_protocol.wire.messages import Command
from support.devices import device_info


def bonhoeffer(state, bias, push, lift):
    x, y = state
    return [x - x**3 / 3 - y + bias + push, 0.1 * (x - 0.8 * y + 0.7) + lift]


def rossler(state, omega, push, lift):
    x, y, z = state
    return [-omega * y - z + push, omega * x + 0.15 * y + lift, 0.4 + z * (x - 8.5)]


def run(model, samples, *commands):
    stimulator = CurrentSource(device_info(stimulation_channels=model.stimulation_channels))
    for command in commands:
        stimulator.schedule(command)
    return model.advance(stimulator.play(1, samples)[0])[1]


@pytest.mark.parametrize(
    ("kind", "equations"), [(BonhoefferVanDerPol, bonhoeffer), (Rossler, rossler)]
)
def test_pulses_between_samples_agree_with_an_adaptive_solver(kind, equations):
    settings = kind(size=20, psi=0.7)
    model = settings.build(None, np.random.default_rng(1))
    parameter, _ = settings.draw(np.random.default_rng(1))
    state = np.array(model.state)
    waveform = ((137, -2000), (1490, 0), (60, 2500), (2315, 300))
    truth = run(model, 10, Command(0, 0, 0, 1333, ((0, waveform),)))

    for ticks, steps in ((1333, 0), *waveform, (10_000 - 1333 - 4002, 0)):
        pulse = steps * 0.001 * settings.input_per_ma

        def slope(_, flat, pulse=pulse):
            now = flat.reshape(-1, 20)
            push = settings.coupling * now[0].mean() + math.cos(0.7) * pulse
            return np.ravel(equations(now, parameter, push, math.sin(0.7) * pulse))

        span = (0, ticks * 1e-6 * 20 * model.period)
        state = solve_ivp(slope, span, state.ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(truth[-1, :2], state.reshape(-1, 20)[:2].mean(axis=1), atol=1e-3)


def test_the_published_rhythm():
    """Rosenblum 2020: period 32.5, around the point (-0.27, 0.55)."""
    model = BonhoefferVanDerPol().build(None, np.random.default_rng(3))
    truth = run(model, 2000)
    assert model.period == pytest.approx(32.5, abs=0.2)
    np.testing.assert_allclose(truth[:, :2].mean(axis=0), [-0.27, 0.55], atol=0.03)
    # It is on the attractor from the first sample.
    assert truth[:200, 0].std() == pytest.approx(truth[-200:, 0].std(), rel=0.05)


@pytest.mark.parametrize(
    "settings",
    [
        BonhoefferVanDerPol(frequency_hz=5, size=300),
        BonhoefferVanDerPol(frequency_hz=30, coupling=0.3, size=300),
        Rossler(frequency_hz=13, size=300),
    ],
)
def test_the_rhythm_has_the_frequency_asked_for(settings):
    x = run(settings.build(None, np.random.default_rng(0)), 5000)[:, 0]
    peak = np.abs(np.fft.rfft(x - x.mean(), 100_000)).argmax() / 100
    assert peak == pytest.approx(settings.frequency_hz, rel=0.01)


def test_bivariate_output_is_x_and_y():
    model = BonhoefferVanDerPol(size=10, output="bivariate").build(None, np.random.default_rng(0))
    measured, truth = model.advance(
        CurrentSource(device_info(stimulation_channels=1)).play(1, 5)[0]
    )
    assert model.channels == ("x", "y")
    np.testing.assert_array_equal(measured, truth[:, :2])


@pytest.mark.parametrize(
    "text",
    [
        "0,1,.5\n1,0,0\n2,0,0",
        "# links\n,0,1,2\n0,0,1,.5\n1,1,0,0\n2,2,0,0",
        ";a;b;c\na;0;1;0,5\nb;1;0;0\nc;2;0;0",
    ],
)
def test_a_matrix_of_weights_as_people_save_it(tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    graph = Graph(shape="file", path=tmp_path / "w.csv")
    assert graph.weights(3, None).tolist() == [[0, 1, 0.5], [1, 0, 0], [2, 0, 0]]
    (tmp_path / "w.csv").write_text("0,1,1\n1,0,x\n1,1,0")
    with pytest.raises(InputError, match=r"line 2 \('x'\) is not a number"):
        graph.weights(3, None)
