import shutil
import subprocess
from contextlib import closing

import pytest

from firmware.bench import Bench
from support.paths import ROOT

FIRMWARE = ROOT / "firmware"


def installed(library):
    return subprocess.run(["pkg-config", "--exists", library]).returncode == 0


@pytest.fixture(scope="session")
def c_device(tmp_path_factory):
    """The path of the reference device, freshly built."""
    for program in ("cc", "make", "pkg-config"):
        if not shutil.which(program):
            pytest.skip(f"the C device needs {program}")
    if not installed("libzmq") or not (installed("msgpack-c") or installed("msgpack")):
        pytest.skip("the C device needs libzmq3-dev and libmsgpack-dev")
    build = tmp_path_factory.mktemp("firmware")
    subprocess.run(["make", "-C", FIRMWARE, f"BUILD={build}"], check=True)
    return build / "device"


@pytest.fixture
def bench(c_device):
    with closing(Bench(c_device)) as bench:
        yield bench
