import subprocess
from xml.etree import ElementTree

import pytest

from support.shell import as_json, free_endpoint


def test_hil_recovers_an_injected_delay_and_fails_the_budget(c_device, tmp_path):
    endpoint = free_endpoint()
    wiring = ["--armed", "--loopback", "1000", "--delay-ms", "3"]
    with subprocess.Popen([c_device, endpoint, *wiring]) as device:
        try:
            found = as_json("hil", endpoint, "--duration", 2, "--out", tmp_path, status=1)
        finally:
            device.terminate()
    assert found["onset_error_us"]["mean"] == pytest.approx(3000, abs=200)
    assert not found["passed"]
    failed = ElementTree.parse(tmp_path / "junit.xml").findall("testcase[failure]")
    assert "loop delay" in [case.get("name") for case in failed]
    assert "The tail" in (tmp_path / "report.html").read_text()
