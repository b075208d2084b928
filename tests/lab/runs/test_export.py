import json
import tomllib

import mne
import numpy as np
import nwbinspector
import pynwb
import pytest
from matplotlib import pyplot
from nwbinspector import Importance

import dbsloop
from dbs_plant.files import read_signal
from dbsloop.runs.export.mne_raw import export_fif
from dbsloop.runs.export.nwb import export_nwb
from dbsloop.runs.report.paper import save
from dbsloop.runs.report.whole import all_plots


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


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    values = 40 * np.cos(np.arange(2500) / 2) + np.random.default_rng(0).normal(size=2500)
    values[1000:1100] = np.nan
    np.savetxt(path := tmp_path_factory.mktemp("a") / "a.csv", values, header="lfp (uV)")
    config = {
        "subject": "S01",
        "plant": {"rate_hz": 250, "model": {"kind": "recording", "path": path}},
    }
    return dbsloop.run(
        config | {"controller": {"strategy": {"kind": "continuous"}}}, clock="inline"
    )


def filtered(run):
    raw = run.to_mne()
    assert raw.info["meas_date"].timestamp() == pytest.approx(run.started_unix_s)
    assert np.isfinite(raw.compute_psd().get_data()).all()
    sound = np.isfinite(run.samples[:, 0]).sum()
    assert np.isfinite(raw.filter(13, 30).get_data(0)).sum() == sound
    return raw


def test_mne_filters_a_model_with_its_defaults(run):
    filtered(run)


@pytest.mark.long
def test_mne_filters_and_plots_a_replay_with_its_defaults(replayed):
    pyplot.switch_backend("agg")
    raw = filtered(replayed)
    pyplot.close(raw.plot(show=False))
    (gap,) = (each for each in raw.annotations if each["description"].startswith("BAD"))
    assert (gap["onset"], gap["duration"]) == pytest.approx((4, 0.4))
    assert np.nanmax(raw.get_data(0)) == pytest.approx(40e-6, rel=0.3)


def critical(path):
    found = nwbinspector.inspect_nwbfile(path, config=nwbinspector.load_config("dandi"))
    return [each for each in found if each.importance.value >= Importance.CRITICAL.value]


@pytest.mark.long
def test_dandi_finds_nothing_critical_in_a_model(run, tmp_path):
    assert critical(*export_nwb(run.changed(config=run.config | {"subject": "7"}), tmp_path)) == []


def test_dandi_finds_nothing_critical_in_a_replay(replayed, tmp_path):
    (path,) = export_nwb(replayed, tmp_path)
    assert critical(path) == []
    signal = read_signal(path)
    assert (signal.name, np.nanmax(signal.values)) == ("lfp (uV)", pytest.approx(40e-6, rel=0.1))


@pytest.mark.long
def test_tables_figures_and_a_notebooks_view(run, tmp_path):
    samples = run.to_pandas()
    np.testing.assert_array_equal(samples[run.channels[0]], run.samples[:, 0])
    assert (samples.index[1], len(run.to_pandas("commands"))) == (0.001, len(run.commands))
    assert len(run.plots) == len(set(run.plots) - {""}) > 1
    (ax,) = run.plot("signal").axes
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), run.samples[:, 0])
    assert ax.get_xlabel() == "time (s)"
    assert "data:image/png" in run._repr_html_()
    for wrong in (lambda: run.plot("signl"), lambda: run.to_pandas("sample")):
        with pytest.raises(dbsloop.InputError, match="Did you mean"):
            wrong()
    paths = save(all_plots(run), tmp_path / "figures", "svg")
    assert [path.stem for path in paths] == run.plots
    assert "time (s)</text>" in paths[0].read_text()
