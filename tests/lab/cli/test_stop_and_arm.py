"""`dbsloop stop` and `dbsloop arm` with no arguments."""

import os
import re
import signal
import tempfile
import tomllib
from contextlib import ExitStack, closing

import pytest

from dbs_protocol.transport import directory
from dbsloop.config import load_config
from support.fake_pulse_pal import FakePulsePal
from support.shell import dbsloop, free_endpoint, started, wait_for


@pytest.fixture(autouse=True)
def nobody_else(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("alone")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))


def plants():
    return {card.name for card in directory.cards() if card.side == "plant"}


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
