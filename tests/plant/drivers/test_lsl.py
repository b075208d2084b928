"""liblsl broadcasts and binds every interface, so its tests run in a namespace of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from dbs_plant.drivers.lsl import import_pylsl
from dbs_protocol import DbsloopError
from dbsloop.validation.namespace import LSL_CONFIG, isolation
from support.missing import need_programs


def test_lsl_in_a_network_namespace(tmp_path):
    need_programs("LSL's network namespace", "unshare", "ip")
    if not (prefix := isolation()):
        pytest.skip("no network namespace can be made here, and liblsl would broadcast")
    (tmp_path / "lsl_api.cfg").write_text(LSL_CONFIG)
    tests = Path(__file__).with_name("isolated_lsl.py")
    options = ["-q", "-p", "no:cacheprovider", "--basetemp", tmp_path / "inner"]
    done = subprocess.run(
        [*prefix, sys.executable, "-m", "pytest", *options, tests],
        env=os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg"), "DBSLOOP_ISOLATED": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_pylsl_with_no_library_is_named(tmp_path, monkeypatch):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('No binary was found.')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pylsl", raising=False)
    with pytest.raises(DbsloopError, match=r"cannot load liblsl\. No binary"):
        import_pylsl()
