"""RHX's waveform port: blocks of 128 frames, each an index and a word for each enabled signal."""

import select
from contextlib import ExitStack
from typing import Literal

import numpy as np
from pydantic import Field

from dbs_plant.drivers.base import Samples, Source, SourceSettings
from dbs_plant.drivers.intan.commands import Channel, RhxSettings, dial, join
from dbs_protocol.errors import DbsloopError

_MAGIC, _FRAMES = 0x2EF07A08, 128
_ZERO, _STEP_UV = 32768, 0.195
_MAGNITUDE, _COMPLIANCE_LIMIT = 0xFF, 1 << 15  # the bits of a stim word
_READ_BYTES = 1 << 20
# After a stop, what was on its way has come within this.
_DRAINED_S = 0.1


class IntanSourceSettings(SourceSettings, RhxSettings):
    """It stops RHX for a moment, to choose what that sends."""

    kind: Literal["intan"] = "intan"
    waveform_port: int = Field(default=5001, ge=1, le=65535)
    """Of its waveform server."""
    channels: tuple[Channel, ...] = Field(default=("A-000",), min_length=1)
    """Amplifier channels, by their native names."""

    def build(self) -> "IntanSource":
        return IntanSource(self)


class IntanSource(Source):
    counter_modulus = 2**32

    def __init__(self, settings: IntanSourceSettings) -> None:
        self.channels = tuple(dict.fromkeys(settings.channels))
        self.units = ("µV",) * len(self.channels)
        with ExitStack() as stack:
            self.rhx = join(settings)
            stack.callback(self.rhx.leave)
            self._socket = stack.enter_context(dial(settings.host, settings.waveform_port))
            self.rate_hz = self.rhx.number("SampleRateHertz")
            # A wrong channel must not interrupt a recording.
            for name in self.channels:
                self.rhx.get(f"{name}.TCPDataOutputEnabled")
            self.send_stim_word(None)
            self._open = stack.pop_all()

    def send_stim_word(self, of: str | None) -> None:
        """Have RHX send the channels, and with them that one's stim word."""
        # RHX sends by its own order of channels, and within one the wide band before the word.
        signals = sorted([*((name, "") for name in self.channels), *([(of, "Stim")] if of else [])])
        with self.rhx.paused():
            self.rhx.tell("execute ClearAllDataOutputs", "set TCPNumberDataBlocksPerWrite 1")
            for name, sort in signals:
                self.rhx.tell(f"set {name}.TCPDataOutputEnabled{sort} true")
                self.rhx.get(f"{name}.TCPDataOutputEnabled{sort}")
            while select.select([self._socket], (), (), _DRAINED_S)[0]:
                self._receive()
        self._columns = [signals.index((name, "")) for name in self.channels]
        self._stim = signals.index((of, "Stim")) if of else None
        frame = np.dtype([("index", "<u4"), ("words", "<u2", (len(signals),))])
        self._block = np.dtype([("magic", "<u4"), ("frames", frame, (_FRAMES,))])
        self._rest = b""

    def read(self) -> Samples | None:
        self.rhx.resume()  # a stimulator that has not been used yet may still hold RHX paused
        while select.select([self._socket], (), (), 0)[0]:
            self._rest += self._receive()
        if not (count := len(self._rest) // self._block.itemsize):
            return None
        blocks = np.frombuffer(self._rest, self._block, count)
        self._rest = self._rest[blocks.nbytes :]
        if (blocks["magic"] != _MAGIC).any():
            raise DbsloopError(
                "Intan RHX sends other signals than it was told to. Leave its TCP outputs alone."
            )
        frames = blocks["frames"].reshape(-1)
        if self._stim is not None:
            stim_words = frames["words"][:, self._stim]
            self.stimulated = (stim_words & _MAGNITUDE) > 0
            self.at_compliance_limit = (stim_words & _COMPLIANCE_LIMIT) > 0
        words = frames["words"][:, self._columns].astype(float)
        return Samples(_STEP_UV * (words - _ZERO), frames["index"].astype(np.int64))

    def close(self) -> None:
        self._open.close()

    def _receive(self) -> bytes:
        try:
            if data := self._socket.recv(_READ_BYTES):
                return data
            raise ConnectionError("it closed the connection")
        except OSError as error:
            raise DbsloopError(f"Intan RHX is lost: {error}") from None
