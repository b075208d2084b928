import csv
import json
import re
import shutil

import numpy as np
import pytest
from mcap.reader import make_reader

import dbsloop
from dbs_controller.strategies.threshold import Threshold
from dbsloop.runs.analysis.summary import cycle_sd
from dbsloop.runs.export.csv_files import export_csv
from dbsloop.runs.verify import verify
from support.paths import SAMPLES

STORED = SAMPLES / "run-v1"
EARLIER = {"max_margin_cycles": 0.125, "clean": True}  # a controller's keys, with no `ramp_s`


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return dbsloop.run("vulnerable-phase-unipolar", clock="inline", duration_s=11, out=folder)


def test_the_figures_follow_from_the_exported_files(run):
    export_csv(run, run.folder)
    samples, estimates, pulses = (
        np.genfromtxt(run.folder / f"{name}.csv", delimiter=",", names=True)
        for name in ("samples", "estimates", "stimulation")
    )
    summary = json.loads((run.folder / "summary.json").read_text())
    assert samples.dtype.names[:4] == ("time_s", "x", "true_x", "true_y")
    assert estimates.dtype.names == ("time_s", "phase_rad", "amplitude")
    assert pulses.dtype.names == ("command", "channel", "start_s", "duration_s", "current_ma")
    assert len(samples) == len(estimates) == summary["frames"]["sent"] == 11_000

    x = samples["true_x"]
    cycles = x[2000:].reshape(-1, 50).std(axis=1) / x[:2000].std()
    assert summary["stimulation_start_s"] == 2
    assert summary["suppression"] == pytest.approx(x[:2000].std() / x[8000:].std())
    assert summary["overshoot"] == pytest.approx(cycles.max())
    assert cycles[summary["settle_cycles"] - 1] >= 0.2 > cycles[summary["settle_cycles"] :].max()
    charges = pulses["duration_s"] * pulses["current_ma"]
    assert summary["energy_ma2_s"] == pytest.approx(charges @ pulses["current_ma"])
    assert summary["net_charge_nc"] == pytest.approx(1e6 * charges.sum())
    assert summary["commands"]["delivered"] == len(set(pulses["command"]))
    assert summary["latency_us"] == dict.fromkeys(("p50", "p99", "p999", "max"))


def test_cycles_need_not_be_whole_samples():
    np.testing.assert_allclose(
        cycle_sd(np.sin(np.arange(1000) * 2 * np.pi / 76.9), 76.9), 0.707, 0.01
    )


def test_any_mcap_reader_opens_the_recording(run):
    with (run.folder / "recording.mcap").open("rb") as file:
        topics = {channel.topic for channel in make_reader(file).get_summary().channels.values()}
    assert {"/plant/samples", "/plant/delivery", "/controller/estimates"} <= topics


def test_the_report_needs_no_network(run):
    page = (run.folder / "report.html").read_text()
    assert not re.search(r"<(script|link|img)[^>]*(src|href)=.(?!data:)", page)
    for words in ("baseline", "pulses", "Phase portrait", "spectrum", "True phase"):
        assert re.search(f"<figcaption>[^<]*{words}", page)


def test_a_run_is_never_overwritten(run):
    before = (run.folder / "recording.mcap").read_bytes()
    with pytest.raises(dbsloop.InputError, match="never overwritten"):
        dbsloop.run(clock="inline", out=run.folder)
    assert (run.folder / "recording.mcap").read_bytes() == before


def test_verify_notices_another_controller(run, tmp_path):
    assert verify(run.folder)[1] == len(run.commands)
    changed = shutil.copytree(run.folder, tmp_path / "changed")
    config = changed / "config.toml"
    config.write_text(config.read_text().replace("phase_rate = 0.025", "phase_rate = 0.0251"))
    with pytest.raises(dbsloop.DbsloopError, match="differ"):
        verify(changed)


def test_a_run_from_before_strategies_restarted_after_a_fault_verifies(tmp_path, monkeypatch):
    fault = {"kind": "nan", "at_s": 3.5, "duration_ms": 1200}
    changes = {"controller.strategy.kind": "threshold", "plant.faults": [fault]}
    with monkeypatch.context() as earlier:
        earlier.setattr(Threshold, "on_resume", lambda _: None)
        run = dbsloop.run("default", changes, clock="inline", duration_s=5.5, out=tmp_path)
    with pytest.raises(dbsloop.DbsloopError, match="differ"):
        verify(tmp_path)
    monkeypatch.setattr("dbsloop.runs.verify.read_config", lambda _: {"controller": EARLIER})
    assert verify(tmp_path).commands == len(run.commands)


def test_a_stored_recording_of_version_1_opens_whole():
    stored = dbsloop.load(STORED)
    expected = json.loads((STORED / "summary.json").read_text())
    assert stored.samples.shape == (500, 1)
    assert np.isfinite([stored.truth["true_y"], stored.phase_rad]).all()
    expected["commands"]["uncertain"] = 0
    expected["frames"]["over_budget"] += 1  # that release left out the lateness in sending
    for key in ("suppression", "energy_ma2_s", "commands", "frames", "latency_us"):
        assert stored.summary[key] == pytest.approx(expected[key])


@pytest.mark.parametrize("kept", [0.5, 0.6, 0.75, 0.9, 0.999])
def test_a_recording_that_breaks_off_opens_up_to_there(tmp_path, kept):
    folder = shutil.copytree(STORED, tmp_path / "run")
    whole = (folder / "recording.mcap").read_bytes()
    (folder / "recording.mcap").write_bytes(whole[: int(kept * len(whole))])
    cut = dbsloop.load(folder)
    np.testing.assert_array_equal(cut.samples, dbsloop.load(STORED).samples[: len(cut.samples)])
    assert "breaks off" in cut.summary["notes"][0]


@pytest.mark.parametrize("content", [b"", b"not a recording at all"])
def test_something_else_is_not_a_recording(tmp_path, content):
    (tmp_path / "recording.mcap").write_bytes(content)
    with pytest.raises(dbsloop.InputError, match="not a dbsloop recording"):
        dbsloop.load(tmp_path)


def test_a_channel_s_name_stays_text(tmp_path):
    name = "=cmd</script><b>"
    values = "\n".join(map(str, np.sin(np.arange(3000) / 8)))
    (tmp_path / "a.csv").write_text(f"{name}\n{values}\n")
    plant = {"rate_hz": 1000, "model": {"kind": "recording", "path": tmp_path / "a.csv"}}
    run = dbsloop.run({"description": name, "plant": plant}, clock="inline", out=tmp_path / "run")
    assert "<b>" not in (run.folder / "report.html").read_text().split("</head>")[1]
    with export_csv(run, run.folder)[0].open() as file:
        assert next(csv.reader(file)) == ["time_s", f"'{name}"]
