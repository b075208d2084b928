"""The wire messages and their codec. docs/protocol.md is the specification.

Each message is a msgpack array that starts with its type. Decoding checks every type and bound, so
nothing behind it needs to.
"""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from dbs_protocol.safety.output import MAX_CHANNELS
from dbs_protocol.safety.states import State
from dbs_protocol.safety.waveform import Count, Waveforms

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 20
MAX_COMMANDS = 256


Text = Annotated[str, Meta(max_length=1000)]
Outcome = Literal["delivered", "late", "refused", "uncertain"]


class _Message(msgspec.Struct, array_like=True, gc=False):
    pass


class Hello(_Message, tag=1):
    version: Count
    name: Text = ""


class Welcome(_Message, tag=2):
    version: Count
    stream: Count
    next_command: Count
    device: dict[str, Any]


class Ready(_Message, tag=3):
    stream: Count
    channels: Annotated[tuple[Count, ...], Meta(max_length=MAX_CHANNELS)] = ()
    """Those that its pulses depend on. None stands for all."""


class Reject(_Message, tag=4):
    reason: Text
    detail: Text


class Frame(_Message, tag=5):
    stream: Count
    sequence: Count
    first_sample: Count
    samples: bytes
    """Little-endian float64: every channel of the first sample, then of the second, and so on."""
    blanked: bytes = b""
    """Empty, or one byte for each sample: not 0 where the front end held its last value."""
    age_us: Count = 0
    """From its last sample to the first onset that the device could meet as it sent it."""
    clock_error_us: Count = 0
    """How far a pulse may fall from its onset, if the device only estimates its source's clock."""


class Ack(_Message, tag=6):
    stream: Count
    sequence: Count


class Command(_Message, tag=7):
    stream: Count
    sequence: Count
    id: Count
    onset: Count
    waveforms: Waveforms


class Fate(_Message, tag=8):
    stream: Count
    id: Count
    outcome: Outcome
    reason: Text
    tick: Count


class Status(_Message, tag=9):
    stream: Count
    state: State
    reason: Text
    tick: Count


class Heartbeat(_Message, tag=10):
    pass


class Arm(_Message, tag=11):
    stream: Count


class Stop(_Message, tag=12):
    """It has no field that could be wrong, so that a stop is never malformed."""


class Bye(_Message, tag=13):
    reason: Text


class Cut(_Message, tag=14):
    """A delivered command's waveforms each end at their first balanced point from `tick` on."""

    stream: Count
    id: Count
    tick: Count


class Commands(_Message, tag=16):
    """One answer of several commands, for a device that has said that it takes them."""

    stream: Count
    sequence: Count
    commands: Annotated[tuple[tuple[Count, Count, Waveforms], ...], Meta(max_length=MAX_COMMANDS)]
    """Each one's id, onset and waveforms."""


ToDevice = Hello | Ready | Reject | Ack | Command | Commands | Heartbeat | Arm | Stop | Bye
FromDevice = Welcome | Reject | Frame | Fate | Status | Bye | Cut

# What decoding raises on bytes that are no message.
MALFORMED = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)

encode = msgspec.msgpack.Encoder().encode
decode_to_device = msgspec.msgpack.Decoder(ToDevice).decode
decode_from_device = msgspec.msgpack.Decoder(FromDevice).decode

HELLO = encode(Hello(VERSION, "dbsloop"))
