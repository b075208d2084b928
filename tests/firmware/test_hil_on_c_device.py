from xml.etree import ElementTree

import pytest

from firmware.bench import retried, spoilt_if
from support.shell import as_json

LEAD_US = 20_000  # of a test pulse


@retried
def test_hil_recovers_an_injected_delay_and_fails_the_budget(bench, tmp_path_factory):
    out = tmp_path_factory.mktemp("hil")
    bench.start("--armed", "--keep-armed", "--loopback", 1000, "--delay-ms", 3)
    found = as_json("hil", bench.endpoint, "--duration", 2, "--out", out, status=1)
    recovered = found["onset_error_us"]["mean"] == pytest.approx(3000, abs=200)
    # Pulses that come late are not played, and the mean of the others can be off.
    slowest_us = found["round_trip_us"]["max"]
    spoilt_if(not recovered and slowest_us > LEAD_US, f"a round trip took {slowest_us} µs")
    assert recovered, found
    assert not found["passed"]
    failed = ElementTree.parse(out / "junit.xml").findall("testcase[failure]")
    assert "loop delay" in [case.get("name") for case in failed]
    assert "The slowest answers" in (out / "report.html").read_text()
