"""Each stage against a signal whose clean form is known."""

import numpy as np
import pytest
from scipy.signal import butter, sosfreqz

import dbsloop
from dbs_controller import Stage, StageSettings, Stimulus, Strategy, StrategySettings
from dbs_controller.stages.block import Segment
from dbs_protocol.errors import DbsloopError, InputError
from dbsloop.config import load_config
from support.chains import RATE_HZ, through
from support.devices import Feeder, cosine
from support.signals import ecg, tissue

TIME_S = np.arange(16 * RATE_HZ) / RATE_HZ
CLEAN = tissue(seconds=16)
LATE = TIME_S > 11


def left_over(output):
    """The RMS of what is left of the artifact. The rhythm's is 0.7."""
    return np.std((output.samples[:, 0] - CLEAN)[LATE])


def test_blanking_covers_the_pulse_and_its_tail_and_cannot_be_left_out():
    output = through([], CLEAN, segments=[Segment(100.5, 102.2, 0, -1.0)], blanking_us=8000)
    assert np.flatnonzero(~output.valid).tolist() == [101, 102, 103, 104]
    assert (output.samples[101:105] == CLEAN[100]).all()


@pytest.mark.parametrize(
    "envelope",
    [1 + 0 * TIME_S, TIME_S / 16, 1 + 0.3 * np.sin(TIME_S)],
    ids=["steady", "ramp", "titration"],
)
def test_a_line_is_subtracted_whatever_its_amplitude_does(envelope):
    output = through(["line-noise"], CLEAN + 20 * envelope * np.sin(2 * np.pi * 31.3 * TIME_S))
    assert output.found("line") == [{"frequency_hz": pytest.approx(31.3, abs=0.05)}]
    assert left_over(output) < (0.05 if np.ptp(envelope) == 0 else 2.5)


def test_lines_are_removed_from_every_channel():
    line = 20 * np.sin(2 * np.pi * 31.3 * TIME_S)
    output = through(["line-noise"], np.column_stack([CLEAN + k * line for k in range(13)]))
    assert np.std((output.samples - CLEAN[:, None])[LATE], axis=0).max() < 0.05


def test_a_line_that_is_named_stays_in():
    values = CLEAN + 20 * np.sin(2 * np.pi * 31.3 * TIME_S)
    output = through([{"kind": "line-noise", "keep_hz": 31.0}], values)
    np.testing.assert_array_equal(output.samples[:, 0], values)


def test_a_transient_is_masked_above_its_threshold_and_an_ecg_is_none():
    pop = (TIME_S >= 12) & (TIME_S < 12.02)
    output = through(["transients"], CLEAN + ecg(TIME_S) + 300 * pop)
    masked = ~output.valid[:, 0] & (TIME_S > 5)
    assert masked[pop].all()
    assert masked.sum() < 3 * pop.sum()
    assert through([{"kind": "transients", "threshold": 1000}], CLEAN + 300 * pop).valid.all()


def test_the_ecg_is_subtracted():
    output = through(["ecg"], CLEAN + ecg(TIME_S))
    assert output.found("heartbeat") == [{"beats_per_minute": pytest.approx(75, abs=4)}]
    assert left_over(output) < ecg(TIME_S).std() / 6


def test_the_band_pass_is_scipy_s_and_an_offset_does_not_ring():
    output = through([{"kind": "band-pass", "low_hz": 10, "high_hz": 30}], 1e3 + cosine(4, 25, 250))
    sections = butter(2, [10, 30], "bandpass", fs=RATE_HZ, output="sos")
    gain = sosfreqz(sections, [25], fs=RATE_HZ)[1]
    expected = (gain * np.exp(2j * np.pi * 25 * TIME_S[:1000])).real
    np.testing.assert_allclose(output.samples[500:, 0], expected[500:], atol=1e-6)
    assert np.abs(output.samples).max() < 2


def test_the_notch_removes_its_frequency_alone():
    output = through([{"kind": "notch", "frequency_hz": 50}], CLEAN + cosine(16, 50, RATE_HZ))
    assert left_over(output) < 0.03


def test_clean_false_leaves_the_three_cleaners_out_of_a_listed_chain():
    stages = ["ecg", {"kind": "notch", "frequency_hz": 50}]
    config = load_config({"controller": {"stages": stages, "clean": False}})
    assert [each.kind for each in config.controller.chain()] == ["blanking", "notch"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stages": [{"low_hz": 1}]}, "needs a kind"),
        ({"stages": ["notsh"]}, "Did you mean 'notch'"),
        ({"stages": ["band-pass"]}, "needs low_hz"),
        ({"stages": [{"kind": "notch", "frequency_hz": 50, "widht_hz": 1}]}, "width_hz'?"),
        ({"stages": [{"kind": "notch", "frequency_hz": 600}]}, "not below half"),
        ({"channels": [0, "C3"]}, "no channel 'C3'"),
        ({"channels": [0], "channel": "y"}, "channels does not list"),
    ],
)
def test_a_wrong_chain_is_named(changes, words):
    with pytest.raises((InputError, DbsloopError), match=words):
        dbsloop.Controller({"controller": changes}, rate_hz=1000)


class Swap(StageSettings):
    kind: str = "swap"

    def build(self, context):
        class Swapping(Stage):
            def process(self, block):
                SEEN["stimulus"].append(block.stimulus_ma)
                return block.replace(block.samples[:, ::-1], block.samples < 0.999)

        return Swapping()


class Spy(StrategySettings):
    kind: str = "spy"

    def build(self, context):
        class Spying(Strategy):
            needs_rhythm = False

            def step(self, now):
                SEEN["cleaned"].append(now.cleaned)
                if now.time_s == 0.503:
                    return Stimulus(0.6005, {0: [(0.001, -0.5), (0.001, 0.5)]})
                return None

        SEEN["channels"] = context.channels
        return Spying()


SEEN = {}


def test_a_stage_and_a_strategy_of_one_s_own_on_several_channels():
    SEEN.update(stimulus=[], cleaned=[])
    own = {"stages": [Swap()], "strategy": Spy(), "estimator": {"kind": "off"}, "baseline_s": 0}
    config = {"controller": own | {"channels": ["c", "a"]}, "plant": {"block_size": 7}}
    rows = np.random.default_rng(0).random((700, 3))
    assert dbsloop.Controller(config, rate_hz=1000, channels=["a", "b", "c"]).step(rows)
    expected = np.where(rows[:, [2, 0]] < 0.999, rows[:, [0, 2]], np.nan)
    np.testing.assert_array_equal(np.concatenate(SEEN["cleaned"]), expected)
    assert SEEN["channels"] == (2, 0)
    stimulus_ma = np.concatenate(SEEN["stimulus"])[600:605, 0]
    np.testing.assert_allclose(stimulus_ma, [0, -0.25, 0, 0.25, 0], atol=1e-3)


def test_an_artifact_that_the_device_flags_but_does_not_hold_rings_no_filter():
    fed = Feeder({"stages": [{"kind": "band-pass", "low_hz": 1}], "strategy": {"kind": "off"}})
    flagged = np.arange(700) == 650
    fed.feed(cosine(0.7) + 1e4 * flagged, blanked=flagged)
    assert abs(fed.core.pipeline.path.signal[0]) < 2
