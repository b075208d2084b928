"""liblsl broadcasts and binds every interface, so its tests run in a namespace of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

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
