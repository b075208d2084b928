import subprocess
from contextlib import closing

import pytest

from firmware.bench import Bench
from support.missing import lacks_system_package, need_programs
from support.paths import ROOT

FIRMWARE = ROOT / "firmware"


def installed(library):
    return subprocess.run(["pkg-config", "--exists", library]).returncode == 0


@pytest.fixture(scope="session")
def c_device(tmp_path_factory):
    """The path of the reference device, freshly built."""
    need_programs("the C device", "cc", "make", "pkg-config")
    if not installed("libzmq") or not (installed("msgpack-c") or installed("msgpack")):
        lacks_system_package("the C device needs libzmq3-dev and libmsgpack-dev")
    build = tmp_path_factory.mktemp("firmware")
    subprocess.run(["make", "-C", FIRMWARE, f"BUILD={build}"], check=True)
    return build / "device"


@pytest.fixture
def bench(c_device):
    with closing(Bench(c_device)) as bench:
        yield bench
