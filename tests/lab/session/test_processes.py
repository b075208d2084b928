"""The two sides as users run them: real processes and sockets."""

import numpy as np
import pytest

import dbsloop as api
from support.runs import onsets
from support.shell import as_json, dbsloop, free_endpoint, interrupt, recorded, sides, started

SHORT = ["vulnerable-phase", "--set", "controller.baseline_s=0.3"]
# So that a busy host's stalls cost few pulses, and are no fault.
PATIENT = ["--set", "controller.budget_ms=10", "--set", "link.watchdog_ms=2000"]


def test_lockstep_and_inline_agree_exactly():
    noisy = {
        "white_noise_sd": 0.05,
        "pink_noise_sd": 0.05,
        "artifact_per_ma": 1,
        "blanking_us": 500,
    }
    changes = {"plant.front_end": noisy, "controller.baseline_s": 0.3}
    lockstep, inline = (
        api.run("vulnerable-phase", changes, seed=5, duration_s=2, clock=clock)
        for clock in ("lockstep", "inline")
    )
    assert len(inline.commands) > 50
    for name in ("samples", "phase_rad", "amplitude", "stimulation", "commands"):
        np.testing.assert_array_equal(getattr(lockstep, name), getattr(inline, name))


def test_a_real_time_run_suppresses_and_can_be_verified(tmp_path):
    def is_quiet(run):
        field = run.truth.get("true_x", ())
        return len(field) > 1000 and 3 * field[-300:].std() < field[:300].std()

    model = ["--set", "plant.model.psi=0.8", "--set", "plant.model.size=500"]
    options = [*SHORT, *PATIENT, *model, "--duration", "inf", "--out", tmp_path, "--json"]
    with started("run", *options) as process:
        recorded(tmp_path, is_quiet)
        summary = interrupt(process)
    assert summary["suppression"] > 1
    assert summary["net_charge_nc"] == 0
    assert 0 < summary["latency_us"]["p50"] <= summary["latency_us"]["max"]
    assert "Round trip" in (tmp_path / "report.html").read_text()
    assert "Verified" in dbsloop("verify", tmp_path).stdout


def test_a_real_time_run_sends_every_frame_and_can_be_exported(tmp_path):
    summary = as_json("run", *SHORT, *PATIENT, "--duration", 0.5, cwd=tmp_path)
    assert summary["frames"]["sent"] == 500
    (folder,) = (tmp_path / "runs").iterdir()
    dbsloop("export", folder, "--format", "csv")
    assert len((folder / "estimates.csv").read_text().splitlines()) == 501


@pytest.mark.parametrize("first", ["plant", "controller"])
def test_either_side_may_start_first_over_tcp(tmp_path, first):
    second = "controller" if first == "plant" else "plant"
    options = [*SHORT, "--duration", 1, "--clock", "lockstep"]
    options += ["--set", f"link.endpoint={free_endpoint()}"]
    with started(first, *options) as waiting:
        assert "uses tcp://" in waiting.stderr.readline()
        summary = as_json(second, *options, "--out", tmp_path / "run")
        assert waiting.wait(120) == 0
    assert summary["commands"]["delivered"] > 10


def test_stop_arm_and_ctrl_c(tmp_path):
    def times(run, detail):
        return [event["time_s"] for event in run.events if event["detail"] == detail]

    options = [*SHORT, *PATIENT, "--duration", "inf", "--out", tmp_path, "--json"]
    with started("run", *options) as process:
        recorded(tmp_path)
        assert set(sides(process.pid)) == {"plant", "controller"}
        assert "stopped" in dbsloop("stop").stdout
        (stop_s,) = times(recorded(tmp_path, lambda run: times(run, "stop")), "stop")
        recorded(tmp_path, lambda run: run.time_s[-1] > stop_s + 0.2)
        assert dbsloop("arm").stdout.endswith(": armed\n")
        recorded(tmp_path, lambda run: (onsets(run) > stop_s).any())
        assert interrupt(process)["net_charge_nc"] == 0
    run = api.load(tmp_path)
    (arm_s,), onsets_s = times(run, "arm"), onsets(run)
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
        (["run", *SHORT, "--duration", "inf", "--clock", "inline"], "needs duration_s"),
        (["stop", "nonsense://"], "An endpoint is ipc://PATH"),
        (["replay", "missing.csv"], "does not exist"),
        (["verify", "."], "not a run's folder"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing_behind(tmp_path, arguments, message):
    done = dbsloop(*arguments, status=2, cwd=tmp_path)
    assert message in done.stderr
    assert done.stdout == ""
    assert not list(tmp_path.glob("runs/*"))
