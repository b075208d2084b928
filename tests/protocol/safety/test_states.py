"""The state table against the one in docs/protocol.md."""

import re

import pytest

from dbs_protocol.safety.gate import Gate
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.states import State, Trigger
from support.devices import device_info
from support.paths import ROOT

PAGE = (ROOT / "docs" / "protocol.md").read_text()


@pytest.mark.parametrize("state", State)
def test_every_trigger_does_what_the_protocol_says(state):
    row = re.search(rf"^\| {state.value} \| {state.name.lower()} \|(.*)\|$", PAGE, re.MULTILINE)[1]
    for trigger, cell in zip(Trigger, row.split("|"), strict=True):
        gate = Gate(device_info(), Limits(), False)
        gate.state = state
        gate.trigger(trigger)
        assert gate.state.name.lower() == (cell.strip() or state.name.lower()), trigger
