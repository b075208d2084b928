"""docs/protocol.md against the codec, with the msgpack package as an independent reader."""

import ast
import re
from typing import get_args

import msgpack
import pytest

from dbs_protocol.safety.limits import Limits
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo
from support.paths import ROOT

PAGE = (ROOT / "docs" / "protocol.md").read_text()
EXAMPLES = [
    (ast.literal_eval(value), bytes.fromhex(digits))
    for block in PAGE.split("```text\n")[1].split("```")[0].split("\n\n")
    for value, digits in [block.split("\n= ")]
]
TYPES = {kind.__struct_config__.tag: kind for kind in get_args(wire.ToDevice | wire.FromDevice)}


def decoder(tag):
    to_device = TYPES[tag] in get_args(wire.ToDevice)
    return wire.decode_to_device if to_device else wire.decode_from_device


@pytest.mark.parametrize(("value", "raw"), EXAMPLES, ids=[str(value[0]) for value, _ in EXAMPLES])
def test_the_examples_are_exact(value, raw):
    assert msgpack.packb(value) == raw
    message = decoder(value[0])(raw)
    assert wire.encode(message) == raw
    assert decoder(value[0])(msgpack.packb([*value, "from a later release"])) == message


def test_every_message_has_an_example_and_a_row_with_its_fields():
    assert {value[0] for value, _ in EXAMPLES} == set(TYPES)
    for tag, kind in TYPES.items():
        row = re.search(rf"^\| {tag} \| {kind.__name__} \|.*", PAGE, re.MULTILINE)[0]
        assert tuple(re.findall(r"`(\w+)`", row)) == kind.__struct_fields__


def test_every_key_of_the_handshake_is_described():
    for key in (*DeviceInfo.model_fields, *Limits.model_fields):
        assert f"`{key}`" in PAGE
    described = next(value[4] for value, _ in EXAMPLES if value[0] == 2)
    assert DeviceInfo.model_validate(described | {"later": 1}).limits.max_pulse_rate_hz == 250


def test_a_device_of_the_first_release_leaves_the_later_limits_to_the_controller():
    described = next(value[4] for value, _ in EXAMPLES if value[0] == 2)
    limits = DeviceInfo.model_validate(described | {"more_limits": {"later": 1}}).limits
    for own in (Limits(), Limits(max_waveform_ms=900, min_rest_ms=0)):
        both = own.stricter(limits)
        assert (both.max_waveform_ms, both.min_rest_ms) == (own.max_waveform_ms, own.min_rest_ms)


def test_a_device_must_state_every_limit():
    described = next(value[4] for value, _ in EXAMPLES if value[0] == 2)
    with pytest.raises(ValueError, match="missing compliance_v"):
        DeviceInfo.model_validate(described | {"limits": {"max_amplitude_ma": 1}})


@pytest.mark.parametrize(
    "raw",
    [
        b"",
        b"\xc1",
        msgpack.packb([99]),
        msgpack.packb([6, 7]),
        msgpack.packb([6, 7, -1]),
        msgpack.packb([7, 7, 0, 0, 0, [[0, [[0, 1]]]]]),
        msgpack.packb([7, 7, 0, 0, 0, [[0, [[1, 0.5]]]]]),
        msgpack.packb([7, 7, 0, 0, 0, [[0, [[1, 1]] * 1025]]]),
        b"\x93\x01\x01\xa1\xff",
        b"\x92\x0a" + b"\x91" * 100_000 + b"\x00",
        b"\x96\x07\x00\x00\x00\x00\xdd\xff\xff\xff\xff",
    ],
    ids=range(11),
)
def test_what_is_no_message_is_refused(raw):
    with pytest.raises(wire.MALFORMED):
        wire.decode_to_device(raw)
