"""Whole experiments, and their analysis afterwards."""

import csv
import json

import numpy as np
import pytest

import dbsloop
from dbs_protocol.transport.telemetry import Batch
from dbsloop.config import load_config
from dbsloop.runs.recording.records import read_records
from dbsloop.runs.verify import verify
from dbsloop.watch.live import Live
from support import shell
from support.rhythms import RATE_HZ, scan, spoil

# A linear rhythm whose best phase is known: a cathodic pulse on the peak pushes it straight down.
MODEL = {"kind": "beta-bursts", "frequency_hz": 9, "anodic_share": 0, "input_per_ma": 7000}
SHORT = {
    "plant.model": MODEL | {"input_angle_rad": 0, "delay_ms": 0, "measurement_noise": 0.1},
    "plant.rate_hz": 150,
    "controller.baseline_s": 4,
    "experiment": {"block_s": 1.5, "rest_s": 0.4, "repeats": 2},
    "subject": 7,
    "notes": "<left> hand",
}


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    return dbsloop.run("phase-scan", SHORT, clock="inline", out=tmp_path_factory.mktemp("scan"))


def test_a_scan_finds_the_phase_and_its_confirmation_holds(scanned):
    found = scanned.summary["experiment"]
    assert found["p_phase"] < 0.01
    assert abs((found["best_phase_deg"] + 180) % 360 - 180) < 25
    assert (found["blocks"], scanned.summary["suppression"]) == (28, None)
    assert not [note for note in scanned.summary["notes"] if "stopped" in note]
    assert verify(scanned.folder).commands == len(scanned.commands)
    page = (scanned.folder / "report.html").read_text()
    assert page.index("Phase matters") < page.index("Amplitude response") < page.index("The blocks")
    assert "&lt;left&gt; hand" in page
    with (scanned.folder / "blocks.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 28
    confirmed = dbsloop.run(scanned.folder / "confirm.toml", {"experiment.repeats": 8}).summary
    assert confirmed["experiment"]["high"] < 1
    assert confirmed["outcome"]["high"] < 1


def test_the_exports_carry_the_subject_and_the_blocks(scanned):
    raw = scanned.to_mne()
    assert raw.info["subject_info"]["his_id"] == "7"
    assert list(raw.annotations.description).count("block/sham") == 4


@pytest.mark.parametrize("blind", [False, True])
def test_the_live_page_follows_the_blocks_unless_it_is_blind(scanned, blind):
    live = Live()
    for side, record in read_records(scanned.folder):
        if getattr(record, "name", "") == "controller_started":
            record.values["blind"] = blind
        live.take(Batch(side, 0, [record], []))
        if getattr(record, "name", "") == "block" and record.values["block"] == 20:
            break
    state = live.snapshot()
    name = "" if blind else f": {record.values['condition']}"
    assert state["block"] in [f"block 20 of 28{name}  0:{left} left" for left in (16, 17)]
    sources = state["sources"]
    assert len(sources["curve"]["x"]) == (0 if blind else 12)
    assert bool(sources["negative"]["x"]) != blind
    assert sources["spectrum"]["x"][np.argmax(sources["spectrum"]["y"])] == pytest.approx(
        9, abs=1.5
    )


def test_an_experiment_that_can_show_nothing_fails(tmp_path):
    with pytest.raises(dbsloop.DbsloopError, match="before the experiment had one whole block"):
        dbsloop.run("phase-scan", SHORT, clock="inline", duration_s=5, out=tmp_path)
    assert "There is no answer" in (tmp_path / "report.html").read_text()
    with pytest.raises(dbsloop.DbsloopError, match="No block of the experiment had a pulse"):
        dbsloop.run(
            "phase-scan",
            SHORT | {"controller.strategy.min_amplitude": 99},
            clock="inline",
            duration_s=9,
        )
    noise = {"plant.model": {"kind": "test-signal", "amplitude": 0}, "experiment.patience_s": 1}
    with pytest.raises(dbsloop.DbsloopError, match=r"given up.*no rhythm"):
        dbsloop.run(
            "phase-scan", SHORT | noise | {"plant.front_end.white_noise_sd": 1}, clock="inline"
        )


def test_the_four_way_preset_gives_each_kind_its_pulses(tmp_path):
    changes = SHORT | {"experiment.repeats": 1, "experiment.block_s": 3}
    run = dbsloop.run("four-way", changes, clock="inline", out=tmp_path)
    with (tmp_path / "blocks.csv").open() as file:
        pulses = {row["condition"]: int(row["pulses"]) for row in csv.DictReader(file)}
    assert pulses["continuous"] == pytest.approx(390, abs=3)
    assert 0 == pulses["sham"] < pulses["phase-locked"] < 130
    assert 0 < pulses["threshold"] < 390
    assert run.summary["about"]["title"] == "A block experiment on the beta-bursts model"


def test_several_runs_as_one(scanned, tmp_path):
    dbsloop.run("phase-scan", SHORT, clock="inline", seed=1, duration_s=20, out=tmp_path / "part")
    found = shell.as_json("analyse", scanned.folder, tmp_path / "part", "--out", tmp_path / "both")
    assert (found["experiment"]["blocks"], found["experiment"]["cut"]) == (28 + 8, 1)
    assert found["experiment"]["p_phase"] < 0.01
    assert len(load_config(tmp_path / "both/confirm.toml").experiment.conditions) == 2
    assert (
        "named twice" in shell.dbsloop("analyse", scanned.folder, scanned.folder, status=2).stderr
    )


def test_another_rig_s_file(tmp_path):
    signal, onsets_s, _ = scan(np.random.default_rng(0), depth=0.5)
    np.save(tmp_path / "signal.npy", spoil(signal, onsets_s, 3))
    rows = "".join(f"{index};{1e3 * each:.3f}\r\n" for index, each in enumerate(onsets_s))
    (tmp_path / "pulses.csv").write_text("Pulse;Time (ms)\r\n" + rows.replace(".", ","))
    given = tmp_path / "signal.npy", "--pulses", tmp_path / "pulses.csv", "--out", tmp_path / "out"
    wrong = shell.dbsloop("analyse", *given, "--rate", 2 * RATE_HZ, status=2)
    assert "the signal lasts 78 s" in wrong.stderr
    assert "Phase matters" in shell.dbsloop("analyse", *given, "--rate", RATE_HZ).stdout
    found = json.loads((tmp_path / "out/summary.json").read_text())["experiment"]
    assert found["best_phase_deg"] == pytest.approx(120, abs=20)
    assert sum(each["blocks"] for each in found["conditions"].values()) == 36 < found["blocks"]
