"""A Pulse Pal 2 on a serial port, which drives a current isolator.

Parameters are set one by one, because the layout of the command that sets them all depends on the
firmware. Those that go together are sent in one write, so they cost one round trip.
"""

import struct
import time
from contextlib import suppress
from enum import Enum
from typing import Literal

from pydantic import Field

from dbs_plant.drivers.base import Stimulator, StimulatorSettings
from dbs_protocol.errors import DbsloopError, InputError, missing_extra
from dbs_protocol.safety.waveform import Waveforms

_START, _HANDSHAKE, _SET, _TRIGGER, _ABORT, _DISCONNECT = 213, 72, 74, 77, 80, 81
_GREETING, _DONE = 75, b"\x01"
_BAUD = 115_200
_FIRMWARES = range(20, 30)  # those of a Pulse Pal 2
_OUTPUTS = (1, 2, 3, 4)
_REST = 32768  # 0 V, of 16 bits over ±10 V
_STEP_V = 20 / 65536
_HOUR_TICKS = 72_000_000  # the longest time that it takes
_TIMEOUT_S = 0.5
_START_S = 0.0005  # a pulse starts a few ticks after its trigger is read
_FOREIGN_PULSE_S = 0.1  # in which a pulse that was playing before we came may end


class _Parameter(Enum):
    """The code, and the value's `struct` format."""

    BIPHASIC = 1, "B"
    FIRST_LEVEL = 2, "H"
    SECOND_LEVEL = 3, "H"
    FIRST_TICKS = 4, "I"
    PAUSE_TICKS = 5, "I"
    SECOND_TICKS = 6, "I"
    INTERVAL_TICKS = 7, "I"
    BURST_TICKS = 8, "I"
    TRAIN_TICKS = 10, "I"
    DELAY_TICKS = 11, "I"
    LINK_1 = 12, "B"
    LINK_2 = 13, "B"
    CUSTOM_TRAIN = 14, "B"
    CUSTOM_TARGET = 15, "B"
    RESTING_LEVEL = 17, "H"


_Values = dict[_Parameter, int]

_NO_NEW_PULSES = {
    _Parameter.LINK_1: 0,
    _Parameter.LINK_2: 0,
    _Parameter.INTERVAL_TICKS: _HOUR_TICKS,
}
_SILENT = {_Parameter.FIRST_LEVEL: _REST, _Parameter.SECOND_LEVEL: _REST}
_PLAIN = {
    _Parameter.RESTING_LEVEL: _REST,
    _Parameter.BIPHASIC: 1,
    _Parameter.CUSTOM_TRAIN: 0,
    _Parameter.CUSTOM_TARGET: 0,
    # Last, because the firmware decides whether to use bursts only on a code below 14.
    _Parameter.BURST_TICKS: 0,
    _Parameter.DELAY_TICKS: 0,
    _Parameter.TRAIN_TICKS: 1,
}


class PulsePalSettings(StimulatorSettings):
    """A Pulse Pal 2. It plays one biphasic pulse at a time, when the host triggers it."""

    kind: Literal["pulse-pal"] = "pulse-pal"
    port: str
    """The serial port, such as `/dev/ttyACM0` or `COM3`."""
    ma_per_volt: float = Field(ge=1e-4, le=100)
    """The isolator's gain. Every limit on current and charge relies on it."""
    output: int = Field(default=1, ge=1, le=4)
    """The output that the isolator is on. The others are held at 0 V."""

    def build(self) -> "PulsePal":
        return PulsePal(self)


class PulsePal(Stimulator):
    channels = 1
    tick_hz = 20_000
    shapes = "biphasic"

    def __init__(self, settings: PulsePalSettings) -> None:
        try:
            import serial
        except ImportError:
            raise missing_extra("pyserial", "A Pulse Pal") from None
        self.step_ma = _STEP_V * settings.ma_per_volt
        most_ma = (_REST - 1) * self.step_ma
        if settings.limits.max_amplitude_ma >= _REST * self.step_ma:
            raise InputError(
                f"At {settings.ma_per_volt:g} mA per volt a Pulse Pal gives at most {most_ma:.5g} "
                "mA. Set plant.stimulator.limits.max_amplitude_ma below that."
            )
        self._name, self._output = f"Pulse Pal on {settings.port}", settings.output
        self._loaded: _Values = {}
        self._free_s = 0.0
        # pyserial raises DTR and RTS. The Pulse Pal's native USB port sends nothing while both are
        # low, and neither line reaches an output.
        try:
            self._port = serial.Serial(
                settings.port, _BAUD, timeout=_TIMEOUT_S, write_timeout=_TIMEOUT_S, exclusive=True
            )
        except OSError as error:
            raise InputError(f"Cannot open the {self._name}: {error}") from None
        try:
            self._greet()
            self._silence()
        except DbsloopError:
            self._port.close()
            raise

    def prepare(self, waveforms: Waveforms) -> None:
        ((_, waveform),) = waveforms
        (first_ticks, first), (second_ticks, second) = waveform[0], waveform[-1]
        ticks = sum(ticks for ticks, _ in waveform)
        wanted = {
            _Parameter.FIRST_LEVEL: _REST + first,
            _Parameter.SECOND_LEVEL: _REST + second,
            _Parameter.FIRST_TICKS: first_ticks,
            _Parameter.PAUSE_TICKS: ticks - first_ticks - second_ticks,
            _Parameter.SECOND_TICKS: second_ticks,
            # A train's end cuts a pulse short, so it comes just after this one's.
            _Parameter.TRAIN_TICKS: ticks + 1,
        }
        self._await_rest()
        self._set({key: value for key, value in wanted.items() if self._loaded.get(key) != value})
        self._loaded = wanted

    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        # A trigger has no answer. The answer to a command behind it shows that it has been read,
        # and so when the pulse is over, however long the link held it up.
        try:
            self._set({_Parameter.LINK_1: 0}, before=(_START, _TRIGGER, 1 << self._output - 1))
        finally:
            train_s = self._loaded[_Parameter.TRAIN_TICKS] / self.tick_hz
            self._free_s = time.perf_counter() + _START_S + train_s

    def close(self) -> None:
        self._await_rest()  # disconnecting aborts whatever is playing
        with suppress(DbsloopError):  # the error that ended the run has already said so
            self._set(_SILENT)
            self._exchange(bytes([_START, _DISCONNECT]), 0)
        self._port.close()

    def _greet(self) -> None:
        greeting, firmware = struct.unpack("<BI", self._exchange(bytes([_START, _HANDSHAKE]), 5))
        if greeting != _GREETING:
            raise InputError(f"There is no {self._name}: something else answered.")
        if firmware not in _FIRMWARES:
            raise InputError(f"The {self._name} has firmware {firmware}, so it is no Pulse Pal 2.")

    def _silence(self) -> None:
        """Overwrite what it starts with: monophasic 5 V trains, which its inputs can trigger."""
        self._set(_NO_NEW_PULSES, _OUTPUTS)
        time.sleep(_FOREIGN_PULSE_S)
        self._set(_SILENT | _PLAIN, _OUTPUTS)
        # A train left running would play the next levels loaded. At 0 V there is nothing to cut.
        self._exchange(bytes([_START, _ABORT]), 0)

    def _await_rest(self) -> None:
        if (wait_s := self._free_s - time.perf_counter()) > 0:
            time.sleep(wait_s)

    def _set(
        self, values: _Values, outputs: tuple[int, ...] = (), before: tuple[int, ...] = ()
    ) -> None:
        commands = [
            struct.pack(f"<4B{key.value[1]}", _START, _SET, key.value[0], output, value)
            for output in outputs or (self._output,)
            for key, value in values.items()
        ]
        count = len(commands)
        if count and self._exchange(bytes(before) + b"".join(commands), count) != _DONE * count:
            raise DbsloopError(f"The {self._name} did not confirm a parameter.")

    def _exchange(self, request: bytes, size: int) -> bytes:
        try:
            self._port.write(request)
            answer: bytes = self._port.read(size)
        except OSError as error:
            raise DbsloopError(f"The {self._name} is lost: {error}") from None
        if len(answer) < size:
            raise DbsloopError(f"The {self._name} did not answer within {_TIMEOUT_S:g} s.")
        return answer
