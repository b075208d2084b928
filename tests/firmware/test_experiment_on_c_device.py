import pytest

import dbsloop
from support.shell import as_json

# The estimator needs a second, and a busy host may cut a block, which then comes again.
BRIEF = (
    "experiment.repeats=1",
    "experiment.block_s=0.1",
    "experiment.rest_s=0",
    "controller.baseline_s=1",
    "controller.budget_ms=20",
)


@pytest.mark.long
def test_a_controller_alone_gives_a_scan_ends_and_reports(bench, tmp_path):
    bench.start("--armed", "--keep-armed", "--loopback", 50)
    sets = (f"--set={each}" for each in (*BRIEF, f"link.endpoint={bench.endpoint}"))
    summary = as_json("controller", "phase-scan", *sets, "--out", tmp_path)
    assert sum(not block["cut"] for block in dbsloop.load(tmp_path).blocks) == 14
    assert abs(summary["outcome"]["amplitude_ratio"] - 1) < 0.05
    assert "the device '" in summary["about"]["title"]
    assert "does not say" in summary["about"]["stimulator"]
    assert "The blocks" in (tmp_path / "report.html").read_text()
