import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dbs_controller import Sensing
from dbs_controller.estimators.oscillator.settings import LinearOscillatorSettings
from support.devices import cosine


def estimate(values, rate_hz=1000, **settings):
    estimator = LinearOscillatorSettings(**settings).build(Sensing(rate_hz))
    return np.array([estimator.step(value) for value in values])


def test_it_solves_the_paper_s_equations_exactly():
    values = np.append(0, np.random.default_rng(0).normal(size=39))
    time_s, omega = np.arange(40) / 100, 2 * np.pi * 20
    alpha, mu = 0.3 * omega, 15.4 / 20

    def device(t, state):
        u, speed, d = state
        return [
            speed,
            np.interp(t, time_s, values) - alpha * speed - omega**2 * u,
            (speed - d) / mu,
        ]

    options = {"t_eval": time_s, "rtol": 1e-10, "atol": 1e-16}
    _, speed, d = solve_ivp(device, (0, time_s[-1]), [0, 0, 0], **options).y
    expected = alpha * speed + 1j * alpha * omega * mu * d
    np.testing.assert_allclose(estimate(values, 100), expected, atol=1e-6)


@pytest.mark.parametrize("rate_hz", [100, 250, 1000, 30_000])
def test_phase_0_is_the_peak_at_any_rate(rate_hz):
    estimates = estimate(cosine(4, 20, rate_hz), rate_hz)[-rate_hz // 2 :]
    true = np.exp(2j * np.pi * 20 * np.arange(4 * rate_hz)[-rate_hz // 2 :] / rate_hz)
    assert np.abs(np.angle(estimates / true, deg=True)).max() < 1.0


def test_it_coasts_over_blanked_samples():
    estimator = LinearOscillatorSettings().build(Sensing(1000))
    for value in 5 + cosine(4):
        estimator.step(value)
    coasted = [estimator.bridge() for _ in range(20)]
    np.testing.assert_allclose(coasted, np.exp(2j * np.pi * 20 * np.arange(20) / 1000), atol=0.03)
