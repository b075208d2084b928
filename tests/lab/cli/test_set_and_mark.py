"""A person's markers and changes, on running processes."""

import os
import pty
import subprocess
import sys
import tempfile
import termios

import numpy as np
import pynwb
import pytest

import dbsloop as api
from dbsloop.runs.export.csv_files import export_csv
from dbsloop.runs.export.nwb import export_nwb
from dbsloop.runs.verify import verify
from support.boards import BRIEF, ENDLESS
from support.shell import dbsloop, interrupt, recorded, started

TONE = ["--set", "plant.rate_hz=250", "--set", "controller.strategy.kind=fixed-phase"]


def test_they_reach_the_recording_and_the_exports_and_verify_repeats_them(tmp_path, monkeypatch):
    with tempfile.TemporaryDirectory() as alone:
        monkeypatch.setenv("TMPDIR", alone)
        assert "No controller" in dbsloop("mark", "early", status=1).stderr
        config = tmp_path / "rig.toml"
        config.write_text('subject = "S1"\nsession = 2026-01-05\nplant.model.kind = "test-signal"')
        out = tmp_path / "run"
        with started("run", config, *TONE, *BRIEF, *ENDLESS, "--out", out, "--json") as process:
            recorded(out)
            dbsloop("mark", "=arms <up>")
            assert "over the limit" in dbsloop("set", "--current", 30, status=2).stderr
            dbsloop("set", "--phase", 180, "--current", 0.4)
            recorded(out, lambda run: (run.stimulation["current_ma"] == -0.4).sum() > 4)
            summary = interrupt(process)
    texts = ["=arms <up>", "set phase 180°, current 0.4 mA"]
    assert [each["text"] for each in summary["markers"]] == texts
    run = api.load(out)
    changed = np.abs(run.stimulation["current_ma"]) < 1
    assert run.stimulation["start_s"][changed].min() > summary["markers"][1]["time_s"]
    assert run.stimulation["start_s"][~changed].max() < summary["markers"][1]["time_s"] + 0.1
    assert verify(out).commands >= len(run.commands)
    assert "=arms &lt;up&gt;" in (out / "report.html").read_text()
    export_csv(run, out)
    assert "'=arms <up>" in (out / "markers.csv").read_text()
    assert ",S1,2026-01-05," in (out / "about.csv").read_text()
    assert set(texts) < set(run.to_mne().annotations.description)
    with pynwb.NWBHDF5IO(export_nwb(run, out)[0]) as reader:
        file = reader.read()
        assert (file.subject.subject_id, file.session_id) == ("S1", "2026-01-05")
        assert list(file.intervals["markers"]["text"].data[:]) == texts


@pytest.mark.parametrize("options", [[], ["--current", 0], ["--current", "nan"]])
def test_a_change_needs_a_number(options):
    dbsloop("set", *options, status=2)


KEYS = """
import fcntl, termios
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
from dbsloop.session.markers import keyboard
with keyboard() as keys:
    print(flush=True)
    found = []
    while len(found) < 2:
        found += keys()
print([each.text for each in found])
"""


def test_each_key_is_a_marker_and_the_terminal_is_restored():
    ours, theirs = pty.openpty()
    before = termios.tcgetattr(theirs)
    options = {"stdin": theirs, "stdout": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", KEYS], **options) as process:
        process.stdout.readline()
        os.write(ours, b"t ")
        assert process.stdout.read() == b"['key t', 'key space']\n"
    assert termios.tcgetattr(ours) == before
    os.close(ours)
    os.close(theirs)
