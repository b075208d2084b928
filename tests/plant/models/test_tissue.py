import numpy as np
import pytest

from dbs_plant.models import MODELS
from dbs_plant.models.base import Drive
from dbs_protocol.errors import InputError


def build(rate_hz=1000, **settings):
    return MODELS.parse(settings).build(rate_hz, np.random.default_rng(0))


def free(model, samples):
    return model.advance(Drive.silence(samples, model.rate_hz, 1))


def after_pulse(currents_ma, **settings):
    """What a pulse of 90 µs for each current changes, as the noise is the same with none."""
    durations_s = np.array([*[90e-6] * len(currents_ma), 1e-3 - 90e-6 * len(currents_ma)])
    sampled = np.arange(len(durations_s)) == len(currents_ma)
    traces = []
    for share in (1, 0):
        model = build(**settings)
        drive = Drive(durations_s, share * np.array([*currents_ma, 0.0])[:, None], sampled, 1)
        traces.append(np.append(model.advance(drive)[1][:, 0], free(model, 200)[1][:, 0]))
    return traces[0] - traces[1]


@pytest.mark.parametrize(
    ("settings", "frequency_hz", "bursting"),
    [
        ({"kind": "tremor"}, 5.2, True),
        ({"kind": "stn-gpe"}, 27, False),
        ({"kind": "stn-gpe", "disease": 0.27}, 27, True),
        ({"kind": "cortex-loop"}, 12, False),
        ({"kind": "beta-bursts"}, 18, True),
        ({"kind": "beta-bursts", "speed": 0.5}, 9, True),
    ],
)
def test_each_has_its_published_rhythm(settings, frequency_hz, bursting):
    model = build(**settings)
    assert model.facts["frequency_hz"] == pytest.approx(frequency_hz, rel=0.05)
    cycle = round(1000 / frequency_hz)
    sizes = free(model, 300 * cycle)[1][:, 0].reshape(-1, cycle).std(axis=1)
    assert (sizes.std() / sizes.mean() > 0.3) == bursting


def test_the_damping_does_not_depend_on_the_sample_rate():
    for rate_hz in (100, 1000):
        measured, truth = free(build(rate_hz, kind="beta-bursts"), 150 * rate_hz)
        assert truth[:, 0].std() == pytest.approx(1, rel=0.06)
        assert (measured - truth[:, :1]).std() == pytest.approx(0.5, rel=0.1)


def test_the_tremor_feels_the_papers_pulse_after_its_delay():
    change = after_pulse((-1, 1), kind="tremor", anodic_share=0, input_per_ma=-18.71)
    assert not change[:137].any()
    assert change[140] == pytest.approx(0.001684, rel=0.05)
    linear = after_pulse((-1, 1), kind="tremor", input_per_ma=-18.71)
    assert np.abs(linear[141:]).max() < 0.02 * 0.001684


def test_blocks_change_nothing():
    whole, parts = free(build(kind="beta-bursts"), 60)[0], build(kind="beta-bursts")
    np.testing.assert_array_equal(whole, np.vstack([free(parts, size)[0] for size in (1, 9, 50)]))


def test_too_few_samples_are_refused():
    with pytest.raises(InputError, match="more than twice"):
        build(40, kind="stn-gpe")
