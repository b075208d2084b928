"""The Open Ephys GUI, through its ZMQ Interface plug-in.

It sends a message for each channel of each block, and never says how many channels there are.
"""

import uuid
from collections.abc import Iterator
from contextlib import suppress
from time import perf_counter
from typing import Literal

import msgspec
import numpy as np
import zmq
from pydantic import Field

from dbs_plant.drivers.base import Samples, Source, SourceSettings, column_of
from dbs_protocol.errors import DbsloopError, InputError

_HEARTBEAT_S = 2.0
# Messages. Some seconds of a probe with hundreds of channels, which outlasts a stall of the plant.
_BACKLOG = 100_000
# Its analog inputs are in volts, and its headstages in µV.
_IN_VOLTS = ("ADC", "AUX")


class OpenEphysSettings(SourceSettings):
    """Put the ZMQ Interface into the signal chain, and start the acquisition first."""

    kind: Literal["open-ephys"] = "open-ephys"
    host: str = "127.0.0.1"
    """Where the GUI runs."""
    port: int = Field(default=5556, ge=1, le=65534)
    """The plug-in's data port."""
    channels: tuple[int | str, ...] = ()
    """Of those that the plug-in sends: names, or indices from 0. By default all."""
    wait_s: float = Field(default=5.0, gt=0, le=60)
    """How long to wait for its first blocks."""

    def build(self) -> "OpenEphys":
        return OpenEphys(self)


class _Content(msgspec.Struct):
    stream: str
    channel_num: int
    num_samples: int
    sample_num: int
    sample_rate: float
    channel_name: str = ""  # the plug-in sends none up to version 1.0.0


class _Header(msgspec.Struct):
    content: _Content


_decode = msgspec.json.Decoder(_Header).decode


class OpenEphys(Source):
    counter_modulus = 2**62

    def __init__(self, settings: OpenEphysSettings) -> None:
        self._name = f"Open Ephys at {settings.host}:{settings.port}"
        self._context = zmq.Context()
        self._data, self._hearts = self._context.socket(zmq.SUB), self._context.socket(zmq.DEALER)
        beat = {"application": "dbsloop", "uuid": str(uuid.uuid4()), "type": "heartbeat"}
        self._beat, self._beat_s = msgspec.json.encode(beat), 0.0
        self._block: dict[int, bytes] = {}
        self._first = self._size = self._joined = -1
        try:
            self._data.set(zmq.RCVHWM, _BACKLOG)
            self._data.subscribe(b"DATA")
            self._data.connect(f"tcp://{settings.host}:{settings.port}")
            self._hearts.set(zmq.SNDHWM, 1)
            self._hearts.connect(f"tcp://{settings.host}:{settings.port + 1}")
            self._meet(settings)
        except BaseException as error:
            self.close()
            if isinstance(error, zmq.ZMQError):
                raise InputError(f"Cannot reach {self._name}: {error}") from None
            raise

    def read(self) -> Samples | None:
        if (now_s := perf_counter()) >= self._beat_s:
            self._beat_s = now_s + _HEARTBEAT_S
            self._greet()
        whole = []
        for content, data in self._messages():
            if (content.stream, content.sample_rate) != (self._stream, self.rate_hz):
                raise DbsloopError(f"{self._name} changed to another stream or rate.")
            if (content.sample_num, content.num_samples) != (self._first, self._size):
                if self._block:  # a message was dropped
                    whole.append(self._take_block())
                self._first, self._size = content.sample_num, content.num_samples
            if self._first != self._joined:
                self._joined = -1
            if content.channel_num in self._numbers and self._joined < 0:
                self._block[content.channel_num] = data
                if len(self._block) == len(self._numbers):
                    whole.append(self._take_block())
        return Samples(*map(np.concatenate, zip(*whole, strict=True))) if whole else None

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _meet(self, settings: OpenEphysSettings) -> None:
        """The first block may have been joined in its middle, so the second shows the channels."""
        deadline_s, firsts = perf_counter() + settings.wait_s, list[int]()
        names: dict[int, str] = {}
        while len(firsts) < 3:
            if not self._data.poll(max(0, round(1e3 * (deadline_s - perf_counter())))):
                raise InputError(
                    f"{self._name} sent no samples in {settings.wait_s:g} s. Add the ZMQ Interface "
                    "to its signal chain, start the acquisition, and check plant.source.port."
                )
            for content, _ in self._messages():
                firsts += [] if content.sample_num in firsts else [content.sample_num]
                names[content.channel_num] = content.channel_name
                self._stream, self.rate_hz = content.stream, content.sample_rate
        named = all(names.values())
        names = {number: name or f"CH{number + 1}" for number, name in names.items()}
        numbers, labels = sorted(names), [names[number] for number in sorted(names)]
        columns = [column_of(each, labels, self._name) for each in settings.channels]
        chosen = columns or range(len(labels))
        self._numbers = dict.fromkeys(numbers[column] for column in chosen)
        self.channels = tuple(names[number] for number in self._numbers)
        if named:  # only its name tells an analog input from a headstage channel
            self.units = tuple(
                "V" if any(word in name for word in _IN_VOLTS) else "µV" for name in self.channels
            )
        self._joined = firsts[-1]  # some of its channels have been read already

    def _messages(self) -> Iterator[tuple[_Content, bytes]]:
        while self._data.get(zmq.EVENTS):
            try:
                _, header, data = self._data.recv_multipart()
                content = _decode(header).content
            except (ValueError, msgspec.DecodeError) as error:
                raise DbsloopError(
                    f"{self._name} sent what is no block of the ZMQ Interface 0.3 or later: {error}"
                ) from None
            if len(data) != 4 * content.num_samples:
                raise DbsloopError(f"{self._name} sent a block of the wrong size.")
            if content.num_samples:
                yield content, data

    def _take_block(self) -> Samples:
        values = np.full((self._size, len(self._numbers)), np.nan)
        for column, number in enumerate(self._numbers):
            if number in self._block:
                values[:, column] = np.frombuffer(self._block[number], "<f4")
        self._block = {}
        return Samples(values, np.arange(self._first, self._first + self._size))

    def _greet(self) -> None:
        """Send a heartbeat, so that the GUI lists this client. Nothing depends on its answer."""
        with suppress(zmq.Again):
            self._hearts.send_multipart([b"", self._beat], zmq.NOBLOCK)
        while self._hearts.poll(0):
            self._hearts.recv_multipart()
