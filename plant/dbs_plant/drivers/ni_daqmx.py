"""Analog outputs of a National Instruments card, each into a current isolator.

Each waveform is a finite task that ends on 0 V, and is never stopped early. A card holds its last
value, and a continuous task would play old samples again if the host stalled.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal

import numpy as np
from pydantic import Field

from dbs_plant.drivers.base import Stimulator, StimulatorSettings
from dbs_protocol.errors import DbsloopError, InputError, missing_extra
from dbs_protocol.safety.waveform import Waveforms, length

# Samples of 0 V after each waveform. Some cards take only an even number in all.
_REST = 2
# For a waveform to end, on top of its own length.
_PATIENCE_S = 1.0


class NiDaqmxSettings(StimulatorSettings):
    """It plays any waveform. It needs NI's own driver, beside the Python package."""

    kind: Literal["ni-daqmx"] = "ni-daqmx"
    outputs: tuple[str, ...] = Field(default=("Dev1/ao0",), min_length=1, max_length=32)
    """The card's analog output for each stimulation channel."""
    ma_per_volt: float = Field(ge=1e-4, le=100)
    """The isolators' gain. Every limit on current and charge relies on it."""
    range_v: float = Field(default=10.0, gt=0, le=10)
    """The outputs stay within ± this. The card uses the smallest of its ranges that holds it."""
    bits: int | None = Field(default=None, ge=8, le=24)
    """Use at most this many bits of the converters. The card reports its own resolution, and
    pulses are balanced in steps that it can make."""
    rate_hz: float = Field(default=100_000.0, ge=1000, le=1e7)
    """The outputs' sample rate. The nearest that the card can make is used."""

    def build(self) -> "NiDaqmx":
        return NiDaqmx(self)


class NiDaqmx(Stimulator):
    def __init__(self, settings: NiDaqmxSettings) -> None:
        try:
            import nidaqmx
        except ImportError:
            raise missing_extra("nidaqmx", "An NI card") from None
        self._library, self._name = nidaqmx, f"NI output {', '.join(settings.outputs)}"
        self.channels = len(settings.outputs)
        most_ma = settings.range_v * settings.ma_per_volt
        if settings.limits.max_amplitude_ma >= most_ma:
            raise InputError(
                f"At {settings.ma_per_volt:g} mA per volt the {self._name} gives under {most_ma:g} "
                "mA. Set plant.stimulator.limits.max_amplitude_ma below that."
            )
        self._playing_s: float | None = None
        self._loaded_s = 0.0
        with self._naming(InputError, "cannot be opened"):
            self._task = task = nidaqmx.Task()
            try:
                bits, span_v = [settings.bits] if settings.bits else [], settings.range_v
                for output in settings.outputs:
                    bounds = {"min_val": -settings.range_v, "max_val": settings.range_v}
                    channel = task.ao_channels.add_ao_voltage_chan(output, **bounds)
                    bits.append(round(channel.ao_resolution))
                    with suppress(nidaqmx.errors.Error):  # not every card has this property
                        span_v = max(span_v, channel.ao_dac_rng_high)
                # It may still hold what another program left.
                task.write([0.0] * self.channels, auto_start=True)
                task.stop()
                finite = nidaqmx.constants.AcquisitionType.FINITE
                task.timing.cfg_samp_clk_timing(settings.rate_hz, sample_mode=finite)
                self.tick_hz = round(task.timing.samp_clk_rate)
            except BaseException:
                task.close()
                raise
        self._step_v: float = span_v / 2 ** (min(bits) - 1)
        self.step_ma = self._step_v * settings.ma_per_volt

    def prepare(self, waveforms: Waveforms) -> None:
        ticks = length(waveforms)
        volts = np.zeros((self.channels, ticks + _REST + ticks % 2))
        for channel, waveform in waveforms:
            widths, steps = np.array(waveform).T
            volts[channel, : widths.sum()] = self._step_v * np.repeat(steps, widths)
        task, modes = self._task, self._library.constants.TaskMode
        with self._naming(DbsloopError, "failed"):
            self._await_rest()
            task.control(modes.TASK_UNRESERVE)  # or its buffer could not change in size
            task.timing.samp_quant_samp_per_chan = task.out_stream.output_buf_size = volts.shape[1]
            task.write(volts if self.channels > 1 else volts[0], auto_start=False)
            task.control(modes.TASK_COMMIT)  # which leaves little for `start` to do
        self._loaded_s = volts.shape[1] / self.tick_hz

    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        self._playing_s = self._loaded_s
        with self._naming(DbsloopError, "failed"):
            self._task.start()

    def close(self) -> None:
        try:
            with self._naming(DbsloopError, "did not end its waveform, and may hold a current"):
                self._await_rest()
        finally:
            with suppress(self._library.errors.Error):
                self._task.close()

    def _await_rest(self) -> None:
        if self._playing_s is not None:
            self._task.wait_until_done(self._playing_s + _PATIENCE_S)
            self._task.stop()
            self._playing_s = None

    @contextmanager
    def _naming(self, kind: type[DbsloopError], words: str) -> Iterator[None]:
        try:
            yield
        except self._library.errors.Error as error:
            # The lines after the first name the property at fault, and the values that it takes.
            lines = (line.strip().rstrip(".") for line in str(error).splitlines())
            raise kind(f"The {self._name} {words}: {'. '.join(filter(None, lines))}.") from None
