"""`dbsloop stop` and `dbsloop arm`."""

import math
import os
import pty
import re
import select
import signal
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack, closing, contextmanager
from itertools import groupby

import numpy as np
import pytest
import tomli_w

from dbs_protocol.transport import registry
from dbsloop.config import load_config
from support.fake_pulse_pal import FakePulsePal
from support.runs import PATIENT, onsets
from support.shell import PATIENCE_S, dbsloop, free_endpoint, interrupt, recorded, started, wait_for


@pytest.fixture(autouse=True)
def nobody_else(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("alone")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))


def plants():
    return {entry.name for entry in registry.entries() if entry.side == "plant"}


def test_a_bare_stop_reaches_and_names_every_plant(tmp_path):
    tcp, secured = free_endpoint(), free_endpoint()
    keys = ["--set", "link.public_keys_path=keys"]
    with ExitStack() as stack:
        elsewhere = os.environ | {"TMPDIR": stack.enter_context(tempfile.TemporaryDirectory())}
        processes = [
            stack.enter_context(started("plant", "loopback", *sets, cwd=tmp_path, env=env))
            for sets, env in (
                ([], None),
                (["--set", f"link.endpoint={tcp}"], elsewhere),
                (["--set", f"link.endpoint={secured}", *keys], None),
                (["--set", "link.endpoint=ipc://relative"], None),
            )
        ]
        wait_for(lambda: len(plants()) == 4, "the plants")
        assert set(dbsloop("stop").stdout.splitlines()) == {f"{name}: stopped" for name in plants()}
        assert tcp in dbsloop("arm", status=2).stderr
        processes[1].kill()
        processes[1].wait()
        processes[2].send_signal(signal.SIGSTOP)
        done = dbsloop("stop", status=1)
    assert (done.stdout.count("stopped"), tcp in done.stdout + done.stderr) == (2, False)
    assert f"NOT STOPPED: No device answers at {secured}" in done.stderr
    assert "No plant of yours" in dbsloop("stop", status=1).stderr


def test_arm_shows_the_limits_and_marks_those_that_nobody_set(tmp_path):
    with closing(FakePulsePal()) as fake:
        keys = ["kind=pulse-pal", f"port={fake.port}", "ma_per_volt=1", "limits.max_amplitude_ma=3"]
        sets = [word for key in keys for word in ("--set", f"plant.stimulator.{key}")]
        with started("plant", "loopback", *sets, "--out", tmp_path):
            wait_for(plants, "the plant")
            shown = dbsloop("arm").stdout
    assert re.search(r"max_amplitude_ma +3\n", shown)
    assert re.search(r"contact_area_cm2 +0.06 +NOT SET", shown)
    assert shown.endswith(": armed\n")


def test_a_config_that_spells_every_key_out_remembers_what_nobody_set():
    def unset(table):
        return set(load_config(table).plant.stimulator.unset_limits)

    table = tomllib.loads(load_config("percept-like").to_toml())
    assert "contact_area_cm2" in unset(table)
    assert "max_amplitude_ma" not in unset(table)
    table["plant"]["stimulator"]["limits"]["contact_area_cm2"] = 0.015
    table["plant"]["stimulator"]["unset_limits"].remove("compliance_v")
    assert not unset(table) & {"contact_area_cm2", "compliance_v"}


@contextmanager
def real_run(folder, model=None, **more):
    """A run with a fake Pulse Pal, once it streams. Yield it, and its endpoint."""
    with closing(FakePulsePal()) as fake:
        stimulator = {"kind": "pulse-pal", "port": fake.port, "ma_per_volt": 1} | more
        plant = PATIENT["plant"] | {"stimulator": stimulator | {"onset_tolerance_us": 5000}}
        strategy = {"kind": "fixed-phase", "repeats": 1, "current_ma": -0.25}
        strategy["burst"] = {"width_us": 200, "recharge_width_us": 200}
        config = {
            "duration_s": math.inf,
            "plant": plant | ({"model": model} if model else {}),
            "controller": PATIENT["controller"] | {"strategy": strategy},
            "link": {"endpoint": (endpoint := free_endpoint()), "watchdog_ms": 1000},
        }
        (folder / "rig.toml").write_text(tomli_w.dumps(config))
        with started("run", folder / "rig.toml", "--out", folder / "run", "--json") as run:
            recorded(folder / "run", lambda run: len(run.samples))
            yield run, endpoint


def states(folder):
    names = (each["name"] for each in recorded(folder, lambda _: True).events)
    # Each fault that ends gives "armed" again.
    return [name for name, _ in groupby(each for each in names if each in ("armed", "stopped"))]


@contextmanager
def at_a_terminal(*arguments):
    """Yield the command once it has asked, what it has shown, and a function that types."""
    keyboard, terminal = pty.openpty()
    with started(*arguments, stdin=terminal, stdout=terminal) as process:
        shown = b""
        while not re.search(rb"\[y/N] |: (armed|fault)\r\n", shown):
            assert select.select([keyboard], [], [], PATIENCE_S)[0], shown
            shown += os.read(keyboard, 4096)
        yield process, shown.decode(), lambda keys: os.write(keyboard, keys)
    for each in (keyboard, terminal):
        os.close(each)


def test_at_a_terminal_arm_shows_the_largest_pulse_and_asks_first(tmp_path):
    # On a busy host, the recorder may fall behind. That is a fault, which must not end the arming.
    with real_run(tmp_path, resume_within_s=3600) as (run, endpoint):
        with at_a_terminal("arm", endpoint) as (arm, shown, press):
            assert re.search(r"contact_area_cm2 +0.06 +NOT SET", shown)
            assert "fixed-phase may give: 0.2499 mA, 49.988 nC a phase (0.833 µC/cm²)" in shown
            press(b"\n")
            assert arm.wait(PATIENCE_S) == 1
        with at_a_terminal("arm", endpoint) as (arm, _, press):
            dbsloop("set", "--current", 0.5, "--on", endpoint)
            press(b"y\n")
            assert (arm.wait(PATIENCE_S), "has changed" in arm.stderr.read()) == (1, True)
        with at_a_terminal("arm", endpoint) as (arm, shown, press):
            assert re.search(r"give: 0\.(5|499)", shown)
            press(b"y\n")
            assert arm.wait(PATIENCE_S) == 0
        wait_for(lambda: states(tmp_path / "run"), "the arming")
        dbsloop("stop", endpoint)
        with at_a_terminal("arm", endpoint, "--yes") as (arm, shown, _):
            assert "[y/N]" not in shown
        wait_for(lambda: states(tmp_path / "run")[-2:] == ["stopped", "armed"], "the next arming")
        interrupt(run)
    assert states(tmp_path / "run")[:3] == ["armed", "stopped", "armed"]


def test_a_stop_goes_out_whatever_is_wrong_with_its_target(tmp_path):
    ours, other = free_endpoint(), free_endpoint()
    link = f'[link]\nendpoint = "{ours}"\n'
    (tmp_path / "run").mkdir()
    for name, text in {
        "plugin.toml": link + '[controller.strategy]\nkind = "mine"\n',
        "run/config.toml": link,
        "edit.toml": link + "[controller\n",
        "moved.toml": link.replace(ours, free_endpoint()),
    }.items():
        (tmp_path / name).write_text(text)
    with ExitStack() as stack:
        for endpoint in (ours, other):
            stack.enter_context(started("plant", "loopback", "--set", f"link.endpoint={endpoint}"))
        wait_for(lambda: len(plants()) == 2, "the plants")
        for target in ("plugin.toml", "run"):
            done = dbsloop("stop", target, cwd=tmp_path)
            assert (done.stdout, done.stderr) == (f"{ours}: stopped\n", "")
        for status, *words in (
            (0, "edit.toml"),
            (0, "absent.toml"),
            (0, "tcp://nonsense"),
            (0, "plugin.toml", "--plugin", "mine.py"),
            (1, "moved.toml"),
        ):
            done = dbsloop("stop", *words, cwd=tmp_path, status=status)
            assert set(done.stdout.splitlines()) == {f"{ours}: stopped", f"{other}: stopped"}
            assert "went to every device" in done.stderr
    assert "NOT STOPPED" in dbsloop("stop", "edit.toml", cwd=tmp_path, status=2).stderr


def test_a_stop_loads_no_numerical_library(tmp_path):
    (tmp_path / "rig.toml").write_text('extends = "default"')
    command = [sys.executable, "-X", "importtime", "-m", "dbsloop", "stop", tmp_path / "rig.toml"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=False).stderr
    assert re.search(r"\| +zmq$", loaded, re.MULTILINE)
    assert not re.search("numpy|scipy", loaded)


@pytest.mark.long
def test_after_a_railed_signal_the_device_is_stopped_until_a_person_arms_it(tmp_path):
    signal = np.cos(2 * np.pi * 20 * np.arange(300_000) / 1000)
    signal[np.arange(len(signal)) % 5000 >= 3000] = 5.0
    np.savetxt(tmp_path / "lead.csv", np.column_stack([np.arange(len(signal)) / 1000, signal]))
    with real_run(tmp_path, {"kind": "recording", "path": "lead.csv"}) as (run, endpoint):
        dbsloop("arm", endpoint)
        wait_for(lambda: "stopped" in states(tmp_path / "run"), "the stop", 30, every_s=0.2)
        events = recorded(tmp_path / "run", lambda _: True).events
        stop_s = next(each["time_s"] for each in events if each["name"] == "stopped")
        later = recorded(tmp_path / "run", lambda run: run.time_s[-1] > stop_s + 3)
        summary = interrupt(run)
    assert not (onsets(later) > stop_s).any()
    assert summary["faults"]["lasting_fault"] == 1
