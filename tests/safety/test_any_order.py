"""`scripts/long-safety-test` runs the same machine for ten million frames."""

from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

from safety.machine import TOTALS, Loop


def test_no_order_of_events_gets_a_breach_past_the_auditor():
    run_state_machine_as_test(Loop, settings=settings(max_examples=40, stateful_step_count=30))
    met = {name for name, count in TOTALS.items() if count}
    assert {"delivered", "cut", "stopped"} <= met, "too little happened for the audit to mean much"
