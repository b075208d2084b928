"""The LSL tests. test_lsl.py runs them in a network namespace."""

import json
import math
import os
import threading
import time
from contextlib import closing, contextmanager

import pylsl
import pytest

import dbsloop as api
from dbs_plant.drivers.contracts import SourceContract, StimulatorContract
from dbs_plant.drivers.lsl import LslMarkersSettings, LslSourceSettings
from dbs_protocol.errors import InputError
from support.boards import BRIEF, ENDLESS, assert_locked_and_balanced
from support.shell import interrupt, recorded, started, wait_for

if "DBSLOOP_ISOLATED" not in os.environ:
    pytest.skip("only test_lsl.py runs these, in a network namespace", allow_module_level=True)

RATE_HZ = 500


@contextmanager
def amplifier(name="amplifier", kind="EEG", labels=("rhythm", "seven")):
    """A 20 Hz cosine and a constant. The cosine keeps its phase from one stream to the next."""
    stream = pylsl.StreamInfo(name, kind, 2, RATE_HZ, "float32", name)
    stream.set_channel_labels(list(labels))
    done = threading.Event()

    def send():
        outlet, index = pylsl.StreamOutlet(stream), math.ceil(time.perf_counter() * RATE_HZ)
        while not done.wait(max(0, index / RATE_HZ - time.perf_counter())):
            outlet.push_sample([math.cos(math.tau * 20 * index / RATE_HZ), 7])
            index += 1

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def marker_inlet(name):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0], recover=False)
    inlet.open_stream(20)
    return inlet


@pytest.fixture(scope="class")
def streaming():
    with amplifier("steady", "LFP"):
        yield


@pytest.mark.usefixtures("streaming")
class TestSource(SourceContract):
    @pytest.fixture
    def settings(self):
        return LslSourceSettings(name="steady", wait_s=20)

    def test_channels_are_chosen_by_label_or_index(self):
        with closing(LslSourceSettings(type="LFP", channels=("seven", 0)).build()) as source:
            assert source.channels == ("seven", "rhythm")
            assert wait_for(source.read, "samples").values[0, 0] == 7
            assert 0 < time.perf_counter() - source.taken_s < 20

    def test_an_absent_stream_or_channel_is_named(self):
        with pytest.raises(InputError, match="No LSL stream with the name 'absent'"):
            LslSourceSettings(name="absent", wait_s=0.05).build()
        with pytest.raises(InputError, match="Did you mean 'rhythm'"):
            LslSourceSettings(name="steady", channels=("rythm",)).build()


class TestMarkers(StimulatorContract):
    @pytest.fixture
    def settings(self):
        return LslMarkersSettings()

    def test_a_marker_holds_the_waveform_and_is_stamped_with_its_onset(self):
        with closing(LslMarkersSettings(name="stamped").build()) as markers:
            inlet, before_s = marker_inlet("stamped"), pylsl.local_clock()
            markers.play(((0, ((100, -5), (500, 1))),), 100.0)
            after_s = pylsl.local_clock()
            (text,), stamp_s = inlet.pull_sample(20)
        assert json.loads(text) == {"0": [[100, -5], [500, 1]]}
        assert before_s <= stamp_s - 100 <= after_s


def test_two_streams_of_one_type_are_refused_by_name():
    with amplifier("left", "ECoG"), amplifier("right", "ECoG"):
        for name in ("left", "right"):
            assert pylsl.resolve_byprop("name", name, timeout=20)
        with pytest.raises(InputError, match=r"left on .*, right on .*plant\.source\.name"):
            LslSourceSettings(type="ECoG").build()


def test_a_stream_that_returns_with_other_channels_is_not_taken():
    with amplifier("changed"):
        source = LslSourceSettings(name="changed").build()
    # The source closes first: liblsl can crash if an outlet goes while an inlet is connecting.
    with amplifier("changed", labels=("seven", "rhythm")), closing(source):
        for attempt in range(80):
            assert source.read() is None or attempt == 0
            time.sleep(0.01)


def test_the_preset_locks_pulses_names_a_quiet_source_and_recovers(tmp_path):
    def quiet(run):
        return [event["time_s"] for event in run.events if event["name"] == "fault:source_quiet"]

    def delivered(run, after_s):
        onsets_s = run.commands["onset_s"][run.commands["outcome"] == "delivered"]
        return (onsets_s > after_s).sum()

    arguments = ["run", "lsl", *BRIEF, *ENDLESS, "--out", tmp_path, "--json"]
    cues = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues"))
    arguments += ["--set", "markers={lsl_name='cues', wait_s=20}"]
    with started(*arguments, "--set", "plant.source.wait_s=20") as process:
        with amplifier():
            recorded(tmp_path, lambda run: delivered(run, 0) >= 15)
            now_s = pylsl.local_clock()
            cues.push_sample(["late"], now_s - 0.5)
            cues.push_sample(["go"], now_s)
            earlier = len(quiet(recorded(tmp_path, lambda run: len(run.markers) == 2)))
        quiet_s = quiet(recorded(tmp_path, lambda run: len(quiet(run)) > earlier))[-1]
        with amplifier():
            recorded(tmp_path, lambda run: delivered(run, quiet_s + 0.2) >= 15)
            summary = interrupt(process)
    assert_locked_and_balanced(summary)
    late, go = summary["markers"]
    assert (late["text"], go["text"]) == ("late", "go")
    assert go["time_s"] - late["time_s"] == pytest.approx(0.5, abs=0.25)
    events = api.load(tmp_path).events
    assert any(event["detail"] == "recovered" for event in events)
    assert any(event["name"] == "samples_lost" for event in events)
