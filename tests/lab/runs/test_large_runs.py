"""Wide frames are stored once, and a large run stays in its file."""

import pickle
import shutil

import mne
import numpy as np
import pynwb
import pytest

import dbsloop
from dbs_protocol.wire.records import Traffic
from dbsloop.runs.export.csv_files import export_csv
from dbsloop.runs.export.mne_raw import export_fif
from dbsloop.runs.export.nwb import export_nwb
from dbsloop.runs.recording import data, lazy_reader, reader
from dbsloop.runs.recording.deduplication import restored
from dbsloop.runs.recording.records import read_records
from dbsloop.runs.recording.writer import recorder
from dbsloop.runs.verify import verify
from dbsloop.session.results import write_results

WIDE = {
    "plant": {
        "rate_hz": 5000,
        "block_size": 20,
        "model": {"kind": "test-signal", "channels": 32},
        "front_end": {"white_noise_sd": 0.05},
        "faults": [{"kind": "repeat", "at_s": 0.5}, {"kind": "drop", "at_s": 1.5}],
    },
    "controller": {"channel": 3, "baseline_s": 1, "strategy": {"kind": "fixed-phase"}},
}
ARRAYS = ("samples", "phase_rad", "amplitude", "time_s")


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    return dbsloop.run(WIDE, duration_s=3, clock="inline", out=tmp_path_factory.mktemp("wide"))


@pytest.fixture
def load_lazily(monkeypatch):
    """Loads a small run as if it were large."""

    def load(folder):
        with monkeypatch.context() as patch:
            patch.setattr(reader, "MOST_HELD_BYTES", 1000)
            return dbsloop.load(folder)

    monkeypatch.setattr(lazy_reader, "_OUTLINE_ROWS", 100)
    for module in (lazy_reader, data):
        monkeypatch.setattr(module, "PART_VALUES", 50_000)
    return load


def test_the_samples_are_stored_once_and_the_run_still_verifies(held):
    assert (held.folder / "recording.mcap").stat().st_size < 1.2 * held.samples.nbytes
    assert verify(held.folder).commands > 20


def test_a_large_run_gives_the_same_arrays_after_its_folder_is_gone(held, load_lazily, tmp_path):
    run = load_lazily(shutil.copytree(held.folder, tmp_path / "run"))
    shutil.rmtree(run.folder)
    assert "samples" not in vars(run)
    for each in (run, pickle.loads(pickle.dumps(run))):
        for name in ARRAYS:
            np.testing.assert_array_equal(getattr(each, name), getattr(held, name))


def test_so_does_one_of_the_controller_alone(held, load_lazily, tmp_path):
    shutil.copy(held.folder / "config.toml", tmp_path)
    with recorder(tmp_path, ["controller"]) as file:
        for side, record in restored(read_records(held.folder)):
            if side == "controller":
                file.write(side, [record])
    assert not any(each.lent for _, each in read_records(tmp_path) if isinstance(each, Traffic))
    whole = dbsloop.load(tmp_path).samples
    assert 0 < np.isnan(whole).mean() < 0.01
    np.testing.assert_array_equal(load_lazily(tmp_path).samples, whole)


def test_it_is_summarised_and_reported_from_an_outline(held, load_lazily, tmp_path):
    run = load_lazily(held.folder)
    write_results(run, tmp_path)
    assert (run.outline.group, run.outline.samples.shape) == (5, (2999, 1))
    assert not set(ARRAYS) & set(vars(run))
    for key in ("duration_s", "frames", "commands", "about", "faults"):
        assert run.summary[key] == held.summary[key]
    for key, figure in (("phase_error_deg", "mean"), ("phase_locking", "mean_rad")):
        assert run.summary[key][figure] == pytest.approx(held.summary[key][figure], abs=0.05)
    ratio = held.summary["outcome"]["amplitude_ratio"]
    assert run.summary["outcome"]["amplitude_ratio"] == pytest.approx(ratio, abs=0.005)


def test_it_is_exported_in_parts(held, load_lazily, tmp_path):
    run = load_lazily(held.folder)
    (fif,), (nwb,) = export_fif(run, tmp_path), export_nwb(run, tmp_path)
    text = export_csv(run, tmp_path)[0]
    assert not set(ARRAYS) & set(vars(run))
    expected = np.column_stack([held.samples, held.phase_rad, held.amplitude])
    np.testing.assert_array_equal(mne.io.read_raw(fif, verbose="error").get_data().T, expected)
    with pynwb.NWBHDF5IO(nwb) as file:
        np.testing.assert_array_equal(file.read().acquisition["samples"].data[:], held.samples)
    table = np.loadtxt(text, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table, np.column_stack([held.time_s, held.samples]))
