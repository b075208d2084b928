"""As much of NI's `nidaqmx` as an analog output needs. What comes out goes into a file."""

import json
import os
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

BASE_CLOCK_HZ, MAX_RATE_HZ, RANGE_V = 20e6, 1e6, 10.0
BITS = {"Dev1": 16, "Dev2": 12}


class Error(Exception):
    pass


errors = SimpleNamespace(Error=Error)
constants = SimpleNamespace(
    AcquisitionType=SimpleNamespace(FINITE=10178, CONTINUOUS=10123),
    TaskMode=SimpleNamespace(TASK_COMMIT=3, TASK_UNRESERVE=5),
)


def note(**what):
    with Path(os.environ["FAKE_NI_LOG"]).open("a") as log:
        print(json.dumps(what), file=log)


class Task:
    def __init__(self):
        self.ao_channels = self.timing = self.out_stream = self
        self._outputs, self._mode, self._buffer, self._until_s = [], None, None, None
        self._reserved = False

    def add_ao_voltage_chan(self, physical_channel, min_val=-10.0, max_val=10.0):
        if (device := physical_channel.partition("/ao")[0]) not in BITS:
            raise Error(
                "Physical channel specified does not exist on this device.\nStatus Code: -200170"
            )
        self._outputs.append(physical_channel)
        return SimpleNamespace(ao_resolution=float(BITS[device]), ao_dac_rng_high=RANGE_V)

    def cfg_samp_clk_timing(self, rate, sample_mode=10178, samps_per_chan=1000):
        if rate > MAX_RATE_HZ:
            raise Error(
                "The value is not supported for this property.\nProperty: DAQmx_SampClk_Rate\n"
                f"Maximum Value: {MAX_RATE_HZ:.0f}\n\nStatus Code: -200077"
            )
        self._mode, self.samp_quant_samp_per_chan = sample_mode, samps_per_chan
        self.samp_clk_rate = BASE_CLOCK_HZ / round(BASE_CLOCK_HZ / rate)

    def control(self, action):
        self._reserved = action == constants.TaskMode.TASK_COMMIT

    def write(self, data, auto_start):
        volts = np.reshape(data, (len(self._outputs), -1))
        if self._mode is None:
            note(held=volts[:, -1].tolist())
        elif self._reserved or self._until_s or auto_start:
            raise Error("The buffer cannot be changed now.")
        else:
            self._buffer = volts

    def start(self):
        if self._until_s or self._mode != constants.AcquisitionType.FINITE:
            raise Error("The task cannot be started.")
        volts = self._buffer[:, : self.samp_quant_samp_per_chan]
        self._until_s = time.perf_counter() + volts.shape[1] / self.samp_clk_rate
        note(start_s=time.perf_counter(), volts=volts.tolist(), held=volts[:, -1].tolist())

    def wait_until_done(self, timeout=10.0):
        time.sleep(max(0, self._until_s - time.perf_counter()))

    def stop(self):
        if self._until_s and time.perf_counter() < self._until_s:
            note(cut=True)
        self._until_s = None

    close = stop
