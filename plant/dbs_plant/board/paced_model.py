"""A model or a recording as a source, so that a real stimulator can be tried with no amplifier."""

from time import perf_counter

import numpy as np

from dbs_plant.drivers.base import Samples, Source
from dbs_plant.models.base import Drive, Model


class PacedModel(Source):
    """Plays a model in real time. The pulses do not reach the model."""

    def __init__(self, model: Model) -> None:
        self.channels, self.rate_hz = model.channels, model.rate_hz
        self.units = model.units
        self._model = model
        self._start_s: float | None = None
        self._taken = 0

    def read(self) -> Samples | None:
        self._start_s = self._start_s or perf_counter()
        due = int((perf_counter() - self._start_s) * self.rate_hz) + 1
        count = min(due, self._model.length or due) - self._taken
        if count <= 0:
            return None
        self._taken += count
        silence = Drive.silence(count, self.rate_hz, self._model.stimulation_channels)
        return Samples(np.array(self._model.advance(silence)[0]))

    def close(self) -> None:
        pass
