"""What a run of these tests says and does when a package is missing."""

import os
import subprocess
import sys

import pytest

from support.paths import ROOT

TESTS = """
import pytest
from support.missing import need_programs

def test_system(): need_programs("it", "no-such-program")
def test_python(): pytest.importorskip("no_such_module")
def test_data(): pytest.skip("there are no recordings")
"""


@pytest.fixture
def run(tmp_path):
    def run(ci):
        (tmp_path / "test_it.py").write_text(TESTS)
        changes = {"CI": ci, "PYTHONPATH": ROOT / "tests", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        command = [sys.executable, "-m", "pytest", "-q", "-p", "support.missing"]
        env = os.environ | changes
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def test_the_last_lines_name_what_was_left_out_and_what_adds_it(run):
    done = run(ci="")
    *_, system, python, data, remedy = done.stdout.splitlines()
    assert done.returncode == 0
    assert system.startswith("Left out 1 test: it needs no-such-program")
    assert "no_such_module" in python
    assert data == "Left out 1 test: there are no recordings."
    assert remedy.endswith("run: scripts/setup && scripts/setup --system")


def test_in_ci_only_a_missing_package_fails(run):
    done = run(ci="true")
    assert done.returncode == 1
    assert "2 failed, 1 skipped" in done.stdout
