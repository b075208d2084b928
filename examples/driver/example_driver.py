"""A board in two parts: a source that gives a sine, and a stimulator that writes to a file."""

import json
from pathlib import Path
from time import perf_counter

import numpy as np

from dbs_plant import Samples, Source, SourceSettings, Stimulator, StimulatorSettings


class SineSettings(SourceSettings):
    kind: str = "sine"
    frequency_hz: float = 20.0
    """Of the sine."""

    def build(self):
        return Sine(self.frequency_hz)


class Sine(Source):
    channels = ("sine",)
    rate_hz = 500.0

    def __init__(self, frequency_hz):
        self._frequency_hz, self._start_s, self._taken = frequency_hz, perf_counter(), 0

    def read(self):
        due = int((perf_counter() - self._start_s) * self.rate_hz)
        if due == self._taken:
            return None
        times_s, self._taken = np.arange(self._taken, due) / self.rate_hz, due
        return Samples(np.sin(2 * np.pi * self._frequency_hz * times_s)[:, None])

    def close(self):
        pass


class LogbookSettings(StimulatorSettings):
    kind: str = "logbook"
    path: str
    """The file that gets a line for each waveform."""

    def build(self):
        return Logbook(Path(self.path))


class Logbook(Stimulator):
    channels, tick_hz, step_ma = 1, 100_000, 0.001
    drives_current = False  # leave this out for a real stimulator, so that it must be armed

    def __init__(self, path):
        self._file = path.open("a", buffering=1)

    def play(self, waveforms, delay_s):
        print(json.dumps(waveforms), file=self._file)

    def close(self):
        self._file.close()
