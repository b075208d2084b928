"""A recorded signal in place of tissue. It cannot respond to pulses."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from dbs_plant.files import Signal, read_signal
from dbs_plant.models.base import Array, Drive, Model, ModelSettings
from dbs_protocol.errors import InputError
from dbs_protocol.wire.device import MAX_NAME


class PlaybackSettings(ModelSettings):
    kind: Literal["recording"] = "recording"
    path: Path
    """The file that holds the signal."""
    channel: str | int | None = None
    """The channel to play: a name, or an index from 0. By default the first."""
    reference: str | int | None = None
    """A channel to subtract."""

    channels: tuple[str | int, ...] = ()
    """Several to play, in place of `channel`. By default those that `plant.montage` names."""

    def build(self, rate_hz: float | None, rng: np.random.Generator) -> "Playback":
        wanted = self.channels or (self.channel,)
        signals = [read_signal(self.path, each, self.reference, rate_hz) for each in wanted]
        if len({(each.rate_hz, len(each.values)) for each in signals}) > 1:
            names = ", ".join(each.name for each in signals)
            raise InputError(f"{self.path}: {names} differ in their rate or their length.")
        return Playback(signals, self.channels)


class Playback(Model):
    simulated = False

    def __init__(self, signals: Sequence[Signal], asked: Sequence[str | int]) -> None:
        self.asked = {key: each.name[:MAX_NAME] for key, each in zip(asked, signals, strict=False)}
        """The channel that each of the config's names or indices stands for."""
        distinct = {each.name[:MAX_NAME]: each for each in signals}
        self.rate_hz, self.length = signals[0].rate_hz, len(signals[0].values)
        self.channels = tuple(distinct)
        self.units = tuple(each.unit for each in distinct.values())
        columns = [each.values for each in distinct.values()]
        self._left = np.column_stack(columns) if columns[1:] else columns[0][:, None]

    def ahead(self, samples: int) -> Array:
        return self._left[:samples]

    def advance(self, drive: Drive) -> tuple[Array, Array]:
        block, self._left = self._left[: drive.samples], self._left[drive.samples :]
        return block, block[:, :0]
