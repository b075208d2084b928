import json
import tomllib

import mne
import numpy as np
import pynwb
import pytest

import dbsloop
from dbsloop.runs.export.mne_raw import export_fif
from dbsloop.runs.export.nwb import export_nwb


@pytest.fixture(scope="module", params=["centroid", "loopback"])
def run(request):
    return dbsloop.run(request.param, clock="inline", duration_s=2.5)


def test_nwb_is_valid_and_reads_back_the_same(run, tmp_path):
    (path,) = export_nwb(run, tmp_path)
    assert pynwb.validate(path=path) == []
    with pynwb.NWBHDF5IO(path) as reader:
        file = reader.read()
        samples = file.acquisition["samples"]
        np.testing.assert_array_equal(samples.data[:], run.samples)
        assert (samples.rate, json.loads(samples.description)) == (1000, list(run.channels))
        np.testing.assert_array_equal(file.processing["estimates"]["phase"].data[:], run.phase_rad)
        assert tomllib.loads(file.protocol) == run.config
        assert ("stimulation" in file.intervals) == bool(len(run.stimulation))
        if len(run.stimulation):
            pulses = file.intervals["stimulation"]
            for name in ("command", "channel", "current_ma"):
                np.testing.assert_array_equal(pulses[name].data[:], run.stimulation[name])
            start_s, stop_s = pulses["start_time"].data[:], pulses["stop_time"].data[:]
            np.testing.assert_array_equal(start_s, run.stimulation["start_s"])
            np.testing.assert_allclose(stop_s - start_s, run.stimulation["duration_s"])


def test_mne_has_the_samples_and_an_annotation_for_each_command(run, tmp_path):
    raw = mne.io.read_raw(export_fif(run, tmp_path)[0], verbose="error")
    np.testing.assert_array_equal(raw.get_data(list(run.channels)), run.samples.T)
    np.testing.assert_allclose(run.to_mne().annotations.onset, run.commands["onset_s"], atol=1e-6)
    assert len(raw.annotations) == len(run.commands)
