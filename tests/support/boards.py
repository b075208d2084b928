"""What every source must achieve in the loop."""

from support.runs import onsets
from support.shell import interrupt, recorded, started

# A busy host is late more often. That costs pulses, which these tests wait for.
BRIEF = ["--set", "controller.baseline_s=0.5", "--set", "controller.budget_ms=8"]
ENDLESS = ["--duration", "inf"]


def run_until_it_has_pulsed(folder, *arguments, **options):
    with started("run", *arguments, *BRIEF, *ENDLESS, "--out", folder, "--json", **options) as run:
        recorded(folder, lambda run: len(onsets(run)) >= 15)
        return interrupt(run)


def assert_locked_and_balanced(summary):
    assert summary["commands"]["delivered"] >= 15
    assert summary["net_charge_nc"] == 0
    assert summary["phase_locking"]["strength"] > 0.8
    assert abs(summary["phase_locking"]["mean_rad"]) < 0.5
