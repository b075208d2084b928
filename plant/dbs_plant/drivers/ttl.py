"""A trigger box on a serial port, in front of a stimulator whose pulse a person has set.

Such a box holds the last byte on eight lines. An edge therefore needs a 0 between two codes, and no
other byte may ever be written.
"""

import time
from contextlib import suppress
from typing import Literal

from pydantic import Field

from dbs_plant.drivers.base import Stimulator, StimulatorSettings
from dbs_plant.drivers.pulse import Pulse
from dbs_protocol.errors import DbsloopError, InputError, missing_extra
from dbs_protocol.safety.waveform import Waveforms

_LOW = b"\0"
_TIMEOUT_S = 0.5


class TtlSettings(StimulatorSettings):
    """dbsloop cannot see what the stimulator is set to. Every limit relies on `pulse`."""

    kind: Literal["ttl"] = "ttl"
    port: str
    """The serial port, such as `/dev/ttyUSB0` or `COM3`."""
    pulse: Pulse
    """What the stimulator plays at each rising edge. Any other waveform is refused."""
    code: int = Field(default=1, ge=1, le=255)
    """The byte whose bits are the lines to raise."""
    high_ms: float = Field(default=1.0, ge=0.1, le=50)
    """How long they stay up."""
    baud: int = Field(default=115_200, gt=0)
    """The port's speed."""
    start_s: float = Field(default=2.0, ge=0, le=30)
    """How long the box needs after its port is opened. One with an Arduino may restart then."""
    dtr: bool = False
    """Raise the port's DTR line, for a box that waits for it. Otherwise DTR and RTS are kept low,
    as some boxes trigger on them."""

    def build(self) -> "Ttl":
        return Ttl(self)


class Ttl(Stimulator):
    channels = 1
    tick_hz = 1_000_000
    step_ma = 0.001
    shapes = "biphasic"

    def __init__(self, settings: TtlSettings) -> None:
        try:
            import serial
        except ImportError:
            raise missing_extra("pyserial", "A trigger box") from None
        self.only_waveform = settings.pulse.waveform(self.tick_hz, self.step_ma)
        self._name = f"trigger box on {settings.port}"
        self._code, self._high_s = bytes([settings.code]), settings.high_ms / 1e3
        self._lower_s: float | None = None
        try:
            # Given a port, pyserial would open it at once, and raise both DTR and RTS. Even
            # so, Linux raises them from the opening until pyserial has lowered them.
            self._port = serial.Serial(
                None, settings.baud, write_timeout=_TIMEOUT_S, exclusive=True
            )
            self._port.port, self._port.dtr, self._port.rts = settings.port, settings.dtr, False
            self._port.open()
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot open the {self._name}: {error}") from None
        try:
            time.sleep(settings.start_s)
            self._write(_LOW)
        except BaseException:
            self._port.close()
            raise

    def idle(self) -> None:
        if self._lower_s is not None and time.perf_counter() >= self._lower_s:
            self._lower()

    def prepare(self, waveforms: Waveforms) -> None:
        if self._lower_s is not None:
            time.sleep(max(0.0, self._lower_s - time.perf_counter()))
            self._lower()

    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        self._lower_s = time.perf_counter() + self._high_s
        self._write(self._code)

    def close(self) -> None:
        with suppress(DbsloopError):  # the error that ended the run has already said so
            self.prepare(())
        self._port.close()

    def _lower(self) -> None:
        self._lower_s = None
        self._write(_LOW)

    def _write(self, byte: bytes) -> None:
        try:
            self._port.write(byte)
        except OSError as error:
            raise DbsloopError(f"The {self._name} is lost: {error}") from None
