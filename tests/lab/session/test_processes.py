"""The two sides as users run them: real processes and sockets."""

import json
import signal
import subprocess

import numpy as np
import pytest

import dbsloop as api
from support.shell import as_json, dbsloop, free_endpoint, recorded, started

SHORT = ["vulnerable-phase", "--set", "controller.baseline_s=0.3"]


def children(parent):
    listing = subprocess.check_output(["ps", "-o", "pid=,args=", "--ppid", str(parent)], text=True)
    return {
        side: int(line.split()[0])
        for line in listing.splitlines()
        for side in ("plant", "controller")
        if f"dbsloop {side} " in line
    }


def test_lockstep_and_inline_agree_exactly():
    noisy = {
        "white_noise_sd": 0.05,
        "pink_noise_sd": 0.05,
        "artifact_per_ma": 1,
        "blanking_us": 500,
    }
    lockstep, inline = (
        api.run("vulnerable-phase", {"plant.front_end": noisy}, seed=5, duration_s=5, clock=clock)
        for clock in ("lockstep", "inline")
    )
    assert len(inline.commands) > 100
    for name in ("samples", "phase_rad", "amplitude", "stimulation", "commands"):
        np.testing.assert_array_equal(getattr(lockstep, name), getattr(inline, name))


def test_a_real_time_run_suppresses_and_can_be_verified_and_exported(tmp_path):
    summary = as_json("run", *SHORT, "--set", "plant.model.psi=0.8", "--duration", 6, cwd=tmp_path)
    assert summary["suppression"] > 3
    assert summary["frames"]["sent"] == 6000
    assert summary["net_charge_nc"] == 0
    assert 0 < summary["latency_us"]["p50"] <= summary["latency_us"]["max"]
    (folder,) = (tmp_path / "runs").iterdir()
    assert "Round trip" in (folder / "report.html").read_text()
    assert "Verified" in dbsloop("verify", folder).stdout
    dbsloop("export", folder, "--format", "csv")
    assert len((folder / "estimates.csv").read_text().splitlines()) == 6001


@pytest.mark.parametrize("first", ["plant", "controller"])
def test_either_side_may_start_first_over_tcp(tmp_path, first):
    second = "controller" if first == "plant" else "plant"
    options = [*SHORT, "--duration", 1.5, "--set", f"link.endpoint={free_endpoint()}"]
    with started(first, *options) as waiting:
        assert "uses tcp://" in waiting.stderr.readline()
        summary = as_json(second, *options, "--out", tmp_path / "run")
        assert waiting.wait(30) == 0
    assert summary["commands"]["delivered"] > 10


def test_stop_arm_and_ctrl_c(tmp_path):
    with started("run", *SHORT, "--duration", 100, "--out", tmp_path, "--json") as process:
        recorded(tmp_path)
        assert set(children(process.pid)) == {"plant", "controller"}
        assert "stopped" in dbsloop("stop").stdout
        assert "armed" in dbsloop("arm").stdout
        count = len(recorded(tmp_path).commands)
        recorded(tmp_path, lambda run: len(run.commands) > count + 30)
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, summary["net_charge_nc"]) == (0, 0)
    run = api.load(tmp_path)
    (stop_s,) = (event["time_s"] for event in run.events if event["detail"] == "stop")
    (arm_s,) = (event["time_s"] for event in run.events if event["detail"] == "arm")
    onsets_s = run.commands["onset_s"][run.commands["outcome"] == "delivered"]
    assert not ((onsets_s > stop_s) & (onsets_s < arm_s)).any()
    assert (onsets_s > arm_s).any()
    last = run.stimulation[-1]
    assert last["start_s"] + last["duration_s"] <= run.time_s[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "defualt"], "Did you mean 'default'"),
        (["run", "default", "--set", "seed"], "KEY=VALUE"),
        (["run", *SHORT, "--set", "controller.strategy.burst.balanced=false"], "allow_unbalanced"),
        (["run", *SHORT, "--set", "plant.rate_hz=30"], "twice"),
        (["replay", "missing.csv"], "does not exist"),
        (["verify", "."], "not a run's folder"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing_behind(tmp_path, arguments, message):
    done = dbsloop(*arguments, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert done.stdout == ""
    assert not list(tmp_path.glob("runs/*"))
