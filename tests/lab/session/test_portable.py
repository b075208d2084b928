"""The path that Windows takes, on a Linux that has been stripped of the same names."""

import os
import tempfile

import pytest
import zmq

import dbsloop as api
from dbs_protocol.wire import messages as wire
from support.paths import ROOT
from support.runs import onsets
from support.shell import dbsloop, interrupt, recorded, started


@pytest.fixture
def portable():
    with tempfile.TemporaryDirectory() as folder:
        names = dict.fromkeys(("TMPDIR", "LOCALAPPDATA", "XDG_CACHE_HOME"), folder)
        names["PYTHONPATH"] = str(ROOT / "tests" / "support" / "portable")
        yield {"cold": True, "env": os.environ | names}


@pytest.mark.long
def test_the_default_preset_runs_keeps_strangers_out_stops_and_reports(portable, tmp_path):
    sets = ["controller.baseline_s=1", "controller.budget_ms=10", "link.watchdog_ms=2000"]
    options = [*(f"--set={each}" for each in sets), "--duration", "inf", "--out", tmp_path]
    with started("run", "default", *options, "--json", **portable) as process:
        recorded(tmp_path)
        (note,) = type(tmp_path)(portable["env"]["TMPDIR"]).glob("dbsloop-*/*.plant")
        assert note.stat().st_mode & 0o077 == 0
        with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
            stranger.linger = 0
            stranger.connect(f"tcp://127.0.0.1:{int(note.read_text().split()[3])}")
            stranger.send(wire.encode(wire.Stop()))
            dbsloop("mark", "here", **portable)
            run = recorded(tmp_path, lambda run: run.markers)
            assert not stranger.poll(0)
            assert "stopped" not in [event["name"] for event in run.events]
        assert "stopped" in dbsloop("stop", **portable).stdout
        summary = interrupt(process)
    assert (summary["net_charge_nc"], summary["link"]["direct"]) == (0, False)
    assert not {"unfinished", "cut_short"} & set(summary["faults"])
    assert len(onsets(api.load(tmp_path)))
    assert (tmp_path / "report.html").exists()
    assert not note.exists()
