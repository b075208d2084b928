"""A recorded signal in place of tissue. It cannot respond to pulses."""

from pathlib import Path
from typing import Literal

import numpy as np

from dbs_plant.files import Signal, read_signal
from dbs_plant.models.base import Array, Drive, Model, ModelSettings
from dbs_protocol.wire.device import MAX_NAME


class PlaybackSettings(ModelSettings):
    kind: Literal["recording"] = "recording"
    path: Path
    """The file that holds the signal."""
    channel: str | int | None = None
    """The channel to play: a name, or an index from 0. By default the first."""
    reference: str | int | None = None
    """A channel to subtract."""

    def build(self, rate_hz: float | None, rng: np.random.Generator) -> "Playback":
        return Playback(read_signal(self.path, self.channel, self.reference, rate_hz))


class Playback(Model):
    simulated = False

    def __init__(self, signal: Signal) -> None:
        self.rate_hz = signal.rate_hz
        self.channels = (signal.name[:MAX_NAME],)
        self.length = len(signal.values)
        self._left = signal.values[:, None]

    def advance(self, drive: Drive) -> tuple[Array, Array]:
        block, self._left = self._left[: drive.samples], self._left[drive.samples :]
        return block, block[:, :0]
