"""A rhythm is told from line noise by its steadiness, in the loop and in `inspect` alike."""

import numpy as np
import pytest

import dbsloop
from dbs_protocol.wire.records import Event, Series
from dbsloop.runs.analysis.survey import survey
from support.devices import Feeder, cosine
from support.signals import tissue

RATE_HZ = 250
TIME_S = np.arange(20 * RATE_HZ) / RATE_HZ


class Followed:
    def __init__(self, values, rate_hz=RATE_HZ, search_hz=(3, 45), baseline_s=6):
        estimator = {"kind": "forecast", "search_hz": search_hz}
        settings = {"estimator": estimator, "baseline_s": baseline_s}
        settings["strategy"] = {"kind": "fixed-phase", "repeats": 1}
        fed = Feeder(settings, rate_hz=rate_hz, watchdog_ms=200)
        self.pulses = len(fed.feed(values))
        self.frequency_hz = fed.core.pipeline.estimator.frequency_hz
        records = fed.core.take_records()
        self.events = [each for each in records if isinstance(each, Event)]

    def said(self, name):
        return [each.values.get("frequency_hz") for each in self.events if each.name == name]


@pytest.mark.parametrize(
    ("rhythm_hz", "rate_hz"), [(5, 64), (5, 125), (20, 200), (10, 40), (50, 250), (53, 250)]
)
def test_a_rhythm_where_the_mains_could_be(rhythm_hz, rate_hz):
    values = tissue(rate_hz, 16, rhythm_hz)
    followed = Followed(values, rate_hz, (3, min(70, 0.4 * rate_hz)))
    assert followed.said("line") == followed.said("rhythm_lost") == []
    assert followed.pulses > 0.9 * 10 * rhythm_hz
    found = survey(values, rate_hz)
    assert (found.hum, found.rhythms[0].frequency_hz) == (None, pytest.approx(rhythm_hz, rel=0.03))


@pytest.mark.parametrize(("rhythm_hz", "rate_hz"), [(5, 64), (48, 250)])
def test_mains_that_replaces_such_a_rhythm_stops_the_pulses(rhythm_hz, rate_hz):
    mains = 30 * cosine(6, 60 if rate_hz == 64 else 50.03, rate_hz) + tissue(rate_hz, 6, size=0)
    values, search_hz = np.append(tissue(rate_hz, 8, rhythm_hz), mains), (3, min(70, 0.4 * rate_hz))
    followed = Followed(values, rate_hz, search_hz)
    assert 0 < followed.pulses <= 4 * rhythm_hz


@pytest.mark.parametrize(
    "envelope",
    [TIME_S / 20, TIME_S % 6 < 4, (TIME_S > 2) & (TIME_S < 4)],
    ids=["ramps", "cycles", "bursts"],
)
def test_a_stimulator_is_no_rhythm(envelope):
    values = tissue(seconds=20) + 25 * envelope * np.sin(2 * np.pi * 30.2 * TIME_S)
    assert Followed(values).frequency_hz == pytest.approx(17, abs=0.7)
    assert survey(values, RATE_HZ).rhythms[0].frequency_hz == pytest.approx(17, abs=0.7)


@pytest.mark.parametrize("wander", [0, 0.02])
def test_a_spike_and_wave_rhythm_keeps_its_harmonics_and_its_fundamental(wander):
    cycles = np.cumsum(
        3.1 / RATE_HZ + wander * np.random.default_rng(0).normal(0, 0.06, len(TIME_S))
    )
    spikes = np.exp(-(((cycles % 1 - 0.5) / 0.05) ** 2) / 2)
    followed = Followed(3 * spikes + np.sin(2 * np.pi * cycles) + tissue(seconds=20, size=0) / 5)
    assert followed.said("line") == []
    assert followed.frequency_hz == pytest.approx(3.1, rel=0.05)
    assert followed.pulses > 35


@pytest.mark.parametrize("rhythm_hz", [1.5, 53])
def test_a_stronger_rhythm_outside_the_band_is_named(rhythm_hz):
    followed = Followed(tissue(seconds=8, rhythm_hz=rhythm_hz, size=3))
    assert followed.said("rhythm_outside") == [pytest.approx(rhythm_hz, rel=0.15)]
    assert Followed(tissue(seconds=8)).said("rhythm_outside") == []


@pytest.mark.parametrize("kind", ["forecast", "linear-oscillator"])
def test_a_fast_signal_is_decimated_with_no_shift_of_phase(kind):
    settings = {"estimator": {"kind": kind, "frequency_hz": 30}, "strategy": {"kind": "off"}}
    fed = Feeder(settings, rate_hz=10_000, block_size=13)
    fed.feed(cosine(3, 30, 10_000), blanked=np.arange(30_000) % 500 < 14)
    data = b"".join(each.data for each in fed.core.take_records() if isinstance(each, Series))
    errors = np.frombuffer(data, complex) / np.exp(2j * np.pi * 30 * np.arange(30_000) / 1e4)
    assert np.abs(np.angle(errors[-5000:], deg=True)).max() < 2


@pytest.mark.parametrize("seed", range(4))
def test_an_oscillator_with_little_noise_is_no_line_and_has_none_beside_it(seed):
    """The Stuart-Landau oscillator."""
    z, values = 1 + 0j, []
    for kick in 0.004 * np.random.default_rng(seed).standard_normal(7 * RATE_HZ):
        z = z * np.exp((2j * np.pi * 12 + 3 * (1 - abs(z) ** 2)) / RATE_HZ) + kick
        values.append(z.real)
    followed = Followed(np.array(values), baseline_s=2)
    assert followed.said("line") == []
    assert followed.pulses > 55


def test_a_periodic_model_with_faint_side_bands_is_suppressed():
    run = dbsloop.run("self-tuning", {"plant.model.kind": "rossler"}, clock="inline", duration_s=6)
    assert run.summary["suppression"] > 3


def test_a_stimulator_with_a_limit_cycle_s_harmonics_does_not_hide_a_rhythm():
    artifact = sum(30 / k**2 * np.sin(2 * np.pi * 10.4 * k * TIME_S) for k in (1, 2, 3))
    followed = Followed(tissue(seconds=20, rhythm_hz=16) + artifact)
    assert followed.frequency_hz == pytest.approx(16, abs=0.7)
