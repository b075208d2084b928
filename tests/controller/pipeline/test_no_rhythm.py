"""No pulse is timed by noise: they stop within 2 s of a rhythm's end, resume, and say so.

The truth is the signal's own: each is built with a rhythm that is on at known times.
"""

import numpy as np
import pytest
from scipy.signal import lfilter

import dbsloop
from dbs_controller import Estimator, EstimatorSettings
from dbs_controller.deferred import complete
from dbs_controller.dsp.prominence import spectrum_of
from dbs_plant.emulated.front_end import FrontEnd
from dbs_plant.files import read_signal
from dbs_protocol.wire.records import Event, Series
from dbsloop.config import load_config
from support.chaos import chaotic
from support.devices import Feeder, cosine
from support.runs import onsets

STOP_S = 2.0
RATE_HZ = 250
PEAKS = {"kind": "fixed-phase", "repeats": 1}
TUNED = {"search_hz": (3, 45), "tracking_cycles": 12, "relative_bandwidth": 0.52, "high_pass": 0.18}
FORECAST = {"kind": "forecast"}
EACH_ESTIMATOR = pytest.mark.parametrize(
    "estimator", [{}, TUNED, FORECAST], ids=["plain", "tuned", "forecast"]
)


def noise(seconds, slope=0, rate_hz=RATE_HZ, seed=0):
    """Of unit SD, with a power of 1/f^slope."""
    size = round(seconds * rate_hz)
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=size))
    spectrum[1:] *= np.arange(1, len(spectrum)) ** (-slope / 2)
    values = np.fft.irfft(spectrum, size)
    return values / values.std()


def rhythm(seconds, frequency_hz=20, rate_hz=RATE_HZ):
    return cosine(seconds, frequency_hz, rate_hz) + 0.1 * noise(seconds, 0, rate_hz, seed=1)


def hum(seconds, mains_hz=50):
    return 30 * cosine(seconds, mains_hz, RATE_HZ) + noise(seconds, 1)


def dither(seconds, steps, rate_hz=RATE_HZ):
    return 1e-3 * np.random.default_rng(2).integers(0, steps + 1, round(seconds * rate_hz))


class Played:
    def __init__(self, parts, config, rate_hz=RATE_HZ, block_size=None, **device):
        block_size = block_size or rate_hz // 50
        fed = Feeder({"strategy": PEAKS} | config, rate_hz=rate_hz, block_size=block_size, **device)
        self.commands = fed.feed(np.concatenate(parts))
        self.onsets_s = np.array([command.onset for command in self.commands]) / 1e6
        self.events = [each for each in fed.core.take_records() if isinstance(each, Event)]

    def between(self, start_s, end_s=np.inf):
        return self.onsets_s[(self.onsets_s > start_s) & (self.onsets_s < end_s)]

    def times(self, name):
        return [event.time_s for event in self.events if event.name == name]

    def assert_paused(self, start_s, end_s):
        assert len(self.between(0, start_s))
        assert not len(self.between(start_s + STOP_S, end_s))
        assert len(self.between(end_s, end_s + STOP_S))
        (lost_s,), (found_s,) = self.times("rhythm_lost"), self.times("rhythm_found")
        assert start_s < lost_s <= start_s + STOP_S
        assert end_s < found_s <= end_s + STOP_S
        assert not len(self.between(lost_s + 0.05, found_s))

    def assert_on_the_peaks(self, start_s, frequency_hz):
        """Over one second."""
        turns = np.exp(2j * np.pi * frequency_hz * self.between(start_s, start_s + 1))
        assert len(turns) >= 0.75 * frequency_hz
        assert turns.mean().real > np.cos(np.radians(30))


LOOSE = {
    "quiet white": 1e-3 * noise(4),
    "the same white": 0.1 * noise(4),
    "loud white": 300 * noise(4),
    "pink": noise(4, 1),
    "loud brown": 300 * noise(4, 2),
    "hum": hum(4),
    "hum off 60 Hz": hum(4, 59.9),
    "hum that comes and goes": hum(4) * (cosine(4, 0.6, RATE_HZ) > 0) + 0.1 * noise(4),
    "pops": 0.1 * noise(4) + 50 * np.cumsum(noise(4, seed=3) > 2.5),
    "rail": 40 + dither(4, 1),
}


@EACH_ESTIMATOR
@pytest.mark.parametrize("loose", LOOSE)
def test_a_loose_lead_stops_the_pulses_until_the_rhythm_returns(estimator, loose):
    played = Played([rhythm(3), LOOSE[loose], rhythm(4)], {"estimator": estimator})
    played.assert_paused(3, 7)
    played.assert_on_the_peaks(10, 20)


@pytest.mark.parametrize("kind", ["linear-oscillator", "forecast"])
@pytest.mark.parametrize(
    ("frequency_hz", "rate_hz", "scale", "offset"),
    [(4, 100, 1e-7, 1e-3), (25, 100, 1, 0), (45, 250, 1e9, 1e12), (9, 30_000, 1, -500)],
)
def test_any_rhythm_rate_and_scale(kind, frequency_hz, rate_hz, scale, offset):
    signal = rhythm(3, frequency_hz, rate_hz)
    parts = [scale * each + offset for each in (signal, noise(3, 1, rate_hz), signal)]
    config = {"estimator": {"kind": kind, "frequency_hz": frequency_hz}}
    Played(parts, config, rate_hz).assert_paused(3, 6)


@EACH_ESTIMATOR
@pytest.mark.parametrize("slope", [0, 1, 2])
def test_noise_from_the_start_gets_no_pulse(estimator, slope):
    played = Played([noise(12, slope)], {"estimator": estimator})
    assert played.commands == []
    assert (played.times("rhythm_lost"), played.times("rhythm_found")) == ([2.0], [])


def test_the_highest_confidence_gives_no_pulse_on_noise_and_the_lowest_switches_the_guard_off():
    sure, free = (Played([noise(10)], {"min_confidence": each}) for each in (1, 0))
    assert sure.commands == []
    assert len(free.commands) > 100
    assert free.times("rhythm_lost") == []
    assert Played([rhythm(3)], {"min_confidence": 1}).commands


@pytest.mark.parametrize("estimator", [TUNED, FORECAST], ids=["tuned", "forecast"])
@pytest.mark.parametrize(("frequency_hz", "level"), [(7, 0.1), (20, 100), (33, 1e-3)])
def test_a_rhythm_that_first_appears_after_the_baseline(estimator, frequency_hz, level):
    played = Played([level * noise(4, 1), rhythm(4, frequency_hz)], {"estimator": estimator})
    assert 4 < played.onsets_s[0] < 6.5
    assert len(played.times("rhythm_lost")) == len(played.times("rhythm_found")) == 1
    played.assert_on_the_peaks(7, frequency_hz)


@EACH_ESTIMATOR
def test_a_rhythm_under_a_loud_hum_is_still_one(estimator):
    played = Played([rhythm(5) + 3 * cosine(5, 50, RATE_HZ)], {"estimator": estimator})
    assert played.times("rhythm_lost") == []


def test_a_strong_artifact_does_not_spoil_the_phase_of_a_rhythm_that_is_found():
    signal = rhythm(3, 8, 1000) + 20 * cosine(3, 333, 1000)
    Played([signal], {"estimator": {"frequency_hz": 8}}, 1000).assert_on_the_peaks(2, 8)


@pytest.mark.parametrize("preset", ["brainflow", "lsl", "default", "clinical", "vulnerable-phase"])
def test_each_presets_controller(preset):
    config = load_config(preset, {}).controller.model_dump()
    parts = [rhythm(3), 30 * noise(3), rhythm(2)]
    Played(parts, config, block_size=1, artifact_free=False).assert_paused(3, 6)


@pytest.mark.parametrize("rate_hz", [100, 1000])
@pytest.mark.parametrize("steps", [1, 5])
def test_a_rail_that_dithers_is_flat_even_with_the_guard_off(steps, rate_hz):
    signal = rhythm(3, 20, rate_hz)
    parts = [signal, 5 + dither(4, steps, rate_hz), signal]
    played = Played(parts, {"min_confidence": 0}, rate_hz)
    assert 3 < played.times("flat")[0] < 3.6
    assert not len(played.between(3.6, 7))
    assert len(played.between(7, 8))


def test_dither_alone_is_flat_but_a_coarse_rhythm_is_not():
    assert Played([dither(3, 2)], {}).times("flat")
    coarse = Played([np.rint(2 * rhythm(5))], {})
    assert coarse.times("flat") == []
    coarse.assert_on_the_peaks(3, 20)


class Clock(EstimatorSettings):
    """A plug-in that is always sure, whatever it is given."""

    kind: str = "clock"

    def build(self, sensing):
        class Ticking(Estimator):
            frequency_hz, lock_s, turned = 20.0, 0.0, 1 + 0j

            def step(self, sample):
                return self.bridge()

            def bridge(self):
                self.turned *= np.exp(2j * np.pi * 20 / sensing.rate_hz)
                return self.turned

        return Ticking()


def test_a_plug_in_estimator_is_guarded_too():
    Played([rhythm(3), noise(3), rhythm(2)], {"estimator": Clock()}).assert_paused(3, 6)


@pytest.mark.parametrize(
    "strategy",
    [
        {"kind": "threshold"},
        {"kind": "threshold", "lower": 0.05, "onset_s": 0.1, "ramp_up_s": 2},
        {"kind": "proportional-pulses"},
    ],
)
def test_other_closed_loops_rest_too(strategy):
    Played([rhythm(3), 30 * noise(3), rhythm(3)], {"strategy": strategy}).assert_paused(3, 6)


@pytest.mark.parametrize("kind", ["continuous", "periodic", "sham", "off"])
def test_an_open_loop_goes_on_and_says_nothing(kind):
    played = Played([rhythm(3), noise(3)], {"strategy": {"kind": kind}})
    assert bool(len(played.between(5.5))) == (kind != "off")
    assert played.times("rhythm_lost") == []


@pytest.mark.long
@pytest.mark.parametrize("preset", ["default", "centroid"])
@chaotic
def test_a_population_is_quietened_again_after_a_loose_lead(preset, monkeypatch):
    sense, rng, count = FrontEnd.sense, np.random.default_rng(0), [0]

    def loose(self, clean, drive):
        samples, blanked = sense(self, clean, drive)
        count[0] += len(samples)
        return rng.normal(0, 30, samples.shape) if 4000 < count[0] < 7000 else samples, blanked

    with monkeypatch.context() as patch:
        patch.setattr(FrontEnd, "sense", loose)
        run = dbsloop.run(preset, clock="inline", duration_s=12)
    if ((onsets(run) > 4 + STOP_S) & (onsets(run) < 7)).any():
        pytest.fail("it pulsed on noise")
    said = [event["name"] for event in run.events if event["name"].startswith("rhythm")]
    assert said == ["rhythm_lost", "rhythm_found"]
    assert run.truth["true_x"][1000:2000].std() > 20 * run.truth["true_x"][-1500:].std()


@chaotic
def test_a_rhythm_that_is_held_down_is_not_lost():
    run = dbsloop.run("default", clock="inline")
    assert run.summary["suppression"] > 40
    assert not [event for event in run.events if event["name"].startswith("rhythm")]


@EACH_ESTIMATOR
def test_neither_block_size_nor_idle_time_changes_a_verdict(estimator):
    signal = np.concatenate([30 * noise(3, 1), rhythm(3, 17), noise(2)])

    def run(block_size, idle):
        config = {"estimator": estimator, "strategy": PEAKS}
        fed = Feeder(config, rate_hz=RATE_HZ, block_size=block_size)
        for start in range(0, len(signal), block_size):
            if start == 700:
                fed.sample += 33
            fed.feed(signal[start : start + block_size])
            if idle:
                fed.core.pipeline.idle()
        records = fed.core.take_records()
        said = [each for each in records if isinstance(each, Event) and "rhythm" in each.name]
        return said, b"".join(each.data for each in records if isinstance(each, Series))

    assert len(run(1, False)[0]) == 3
    assert run(1, False) == run(1, True) == run(7, True)


@pytest.mark.parametrize("slope", [0, 1, 2])
@pytest.mark.parametrize("frequency_hz", [4, 20, 45])
def test_the_prominence_of_noise_is_a_standard_normal(frequency_hz, slope):
    found = [
        complete(spectrum_of(part, RATE_HZ, frequency_hz)).prominence(frequency_hz)
        for part in noise(300, slope).reshape(-1, 375)
    ]
    assert -0.6 < np.mean(found) < 0.25
    assert 0.8 < np.std(found) < 1.15


def kept(values, rate_hz, frequency_hz):
    """The share of the pulses that are given with the guard off."""
    config = {"estimator": {"frequency_hz": frequency_hz}, "baseline_s": 4}
    guarded, free = (
        len(Played([values], config | {"min_confidence": each}, rate_hz).commands)
        for each in (0.5, 0)
    )
    return guarded / free


def test_a_bursting_rhythm_keeps_its_pulses():
    drive = noise(30, seed=4) + 1j * noise(30, seed=5)
    bursts = lfilter([1], [1, -np.exp((-4 + 2j * np.pi * 18) / RATE_HZ)], drive).real
    assert kept(bursts / bursts.std() + 0.5 * noise(30), RATE_HZ, 18) > 0.95


@pytest.mark.long
@pytest.mark.parametrize(
    ("pattern", "choice", "frequency_hz"),
    [
        ("gripforce/*.vhdr", ("LFP_RIGHT_1", "LFP_RIGHT_2"), 18),
        ("motor-cortex-beta.npy", (0, None, 1000), 16.5),
        ("eeg-alpha.edf", ("EEG O2",), 10.5),
        ("finger-tremor.txt", (0, None, 100), 6.75),
    ],
)
def test_real_rhythms_keep_most_of_their_pulses(recordings, pattern, choice, frequency_hz):
    signal = read_signal(next(recordings.glob(pattern)), *choice)
    rate_hz = round(signal.rate_hz)
    assert kept(signal.values[: 60 * rate_hz], rate_hz, frequency_hz) > 0.75
