"""What every source must achieve in the loop."""

# A busy host is late more often. That costs pulses, which these tests do not count on.
BRIEF = ["--set", "controller.baseline_s=0.5", "--set", "controller.budget_ms=8"]


def assert_locked_and_balanced(summary):
    assert summary["commands"]["delivered"] >= 5
    assert summary["net_charge_nc"] == 0
    assert summary["phase_locking"]["strength"] > 0.8
    assert abs(summary["phase_locking"]["mean_rad"]) < 0.5
