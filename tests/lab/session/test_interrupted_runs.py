"""Any one process killed or suspended, with a fake Pulse Pal as the witness of what was played."""

import json
import os
import signal
from contextlib import closing

import numpy as np
import psutil
import pytest
import tomli_w

import dbsloop as api
from dbs_protocol.transport.link import LinkSettings
from dbsloop.session import processes, remote
from dbsloop.session.subscriber import Subscriber
from support.fake_pulse_pal import FakePulsePal
from support.launcher import started_by
from support.runs import PATIENT
from support.shell import free_endpoint, recorded, sides, started, wait_for


@pytest.fixture
def fake():
    with closing(FakePulsePal()) as fake:
        yield fake


@pytest.fixture
def rig(fake, tmp_path, direct):
    """Its onsets are generous and it stays armed, so that a slow machine gets pulses too."""
    stimulator = {"kind": "pulse-pal", "port": fake.port, "ma_per_volt": 1, "keep_armed": True}
    config = PATIENT | {
        "link": {"endpoint": free_endpoint(), "direct": direct},
        "plant": PATIENT["plant"] | {"stimulator": stimulator | {"onset_tolerance_us": 5000}},
    }
    (tmp_path / "rig.toml").write_text(tomli_w.dumps(config))
    return tmp_path / "rig.toml", LinkSettings(**config["link"])


def more_pulses(fake):
    before = len(fake.trains)
    wait_for(lambda: len(fake.trains) >= before + 3, "pulses")


def family(process):
    return sides(process.pid) | {"recorder": psutil.Process(process.pid)}


def assert_all_recorded(fake, folder):
    run = api.load(folder)
    counts = run.summary["commands"]
    assert counts["delivered"] <= len(fake.trains) <= counts["delivered"] + counts["uncertain"]
    assert counts["uncertain"] <= 3
    levels = [steps for _, pieces in fake.trains for _, steps in pieces if steps]
    told = np.rint(run.stimulation["current_ma"] / run.device["step_ma"]).tolist()
    assert told == levels[: len(told)]
    return run


def holds_samples(record):
    return getattr(record, "name", "") == "samples" and record.data


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("victim", ["plant", "controller", "recorder"])
def test_after_a_kill_the_rest_end_and_every_pulse_is_recorded(fake, rig, tmp_path, victim):
    with started("run", rig[0], "--out", tmp_path / "run") as process:
        recorded(tmp_path / "run", lambda run: len(run.samples))
        remote.arm(rig[1])
        more_pulses(fake)
        members = family(process)
        members[victim].kill()
        errors = process.communicate(timeout=60)[1]
        wait_for(lambda: all(map(has_ended, members.values())), "all to end")
    faults = assert_all_recorded(fake, tmp_path / "run").summary["faults"]
    if victim == "recorder":
        assert "cut_short" in faults
    else:
        assert (process.returncode, faults["unfinished"]) == (1, 1)
        assert f"The {victim} was killed" in errors


@pytest.mark.long
def test_a_suspension_holds_pulses_back_and_loses_none(fake, rig, tmp_path):
    def fault():
        status = remote.arm(rig[1])[1]
        return status.state.name == "FAULT" and status.reason

    with started("run", rig[0], "--out", tmp_path / "run") as process:
        recorded(tmp_path / "run", lambda run: len(run.samples))
        remote.arm(rig[1])
        for victim, member in family(process).items():
            more_pulses(fake)
            member.suspend()
            if victim == "plant":
                with pytest.raises(api.DbsloopError, match="No device answers"):
                    remote.arm(rig[1])
            else:
                wait_for(fault, "the fault")
                count = len(fake.trains)
                assert fault()
                assert len(fake.trains) == count
            member.resume()
        more_pulses(fake)
        process.terminate()
        assert process.wait(60) == 0
    run = assert_all_recorded(fake, tmp_path / "run")
    assert {"watchdog", "fault:watchdog", "fault:recorder_silent"} <= set(run.summary["faults"])
    assert run.summary["commands"]["uncertain"] == 0
    assert not (tmp_path / "run" / "pulses.journal").exists()


def test_a_run_that_ends_while_its_recorder_is_suspended_is_recorded_to_its_end(rig, tmp_path):
    with started("run", rig[0], "--out", tmp_path / "run", "--json") as process:
        recorded(tmp_path / "run", lambda run: len(run.samples))
        members = family(process)
        members["recorder"].suspend()
        members["plant"].terminate()
        with pytest.raises(psutil.TimeoutExpired):
            members["plant"].wait(2)  # longer than a socket lingers
        members["recorder"].resume()
        summary = json.loads(process.communicate(timeout=60)[0])
    assert process.returncode == 0
    assert "unfinished" not in summary["faults"]


def test_a_killed_controller_that_records_alone_has_every_pulse(fake, rig, tmp_path):
    elsewhere = ["--set", f"link.plant_telemetry={free_endpoint()}"]
    with (
        started("plant", rig[0], *elsewhere),
        started("controller", rig[0], "--out", tmp_path / "run") as process,
    ):
        recorded(tmp_path / "run", lambda run: len(run.samples))
        remote.arm(rig[1])
        more_pulses(fake)
        family(process)["controller"].kill()
        assert process.wait(60) == 1
    counts = api.load(tmp_path / "run").summary["commands"]
    assert counts["delivered"] <= len(fake.trains) <= counts["delivered"] + counts["uncertain"]


def test_a_side_that_has_to_be_killed_fails_the_run(monkeypatch, direct):
    def freeze_and_interrupt(self, timeout_ms):
        batch = take(self, timeout_ms)
        if (
            batch
            and batch.side == "plant"
            and any(map(holds_samples, batch.records))
            and not frozen
        ):
            frozen.append(psutil.Process(started_by(os.getpid())["plant"]).suspend())
            signal.raise_signal(signal.SIGINT)
        return batch

    take, frozen = Subscriber.take, []
    monkeypatch.setattr(Subscriber, "take", freeze_and_interrupt)
    monkeypatch.setattr(processes, "_GRACE_S", 0.0)
    with pytest.raises(api.DbsloopError, match="plant did not end when it was told to"):
        api.run(PATIENT, {"link.direct": direct})
