"""What the emulated implant needs from the tissue behind it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbs_protocol.settings import Settings

Array = NDArray[np.float64]

DEFAULT_RATE_HZ = 1000.0


class Drive(NamedTuple):
    """The time up to a block's last sample, cut at every sample and at every edge of a pulse."""

    durations_s: Array
    currents_ma: Array
    """A row for each piece, and a column for each stimulation channel."""
    sampled: NDArray[np.bool_]
    """True for the pieces at whose end a sample is taken."""
    samples: int

    @classmethod
    def silence(cls, samples: int, rate_hz: float, channels: int) -> "Drive":
        sampled = np.ones(samples, dtype=np.bool_)
        return cls(np.full(samples, 1 / rate_hz), np.zeros((samples, channels)), sampled, samples)


class Model(ABC):
    rate_hz: float
    channels: tuple[str, ...]
    """The names of what the front end measures."""
    units: tuple[str, ...] = ()
    """The unit of each channel, if they have any."""
    truth: tuple[str, ...] = ()
    """The names of what only the recording gets. The first is the mean field."""
    stimulation_channels: int = 1
    simulated: bool = True
    wired_back: bool = False
    """Whether the current itself shows in the channels."""
    length: int | None = None
    """The number of samples, where they run out."""
    tunable: tuple[str, ...] = ()
    """The keys of its settings that a schedule may change."""
    facts: Mapping[str, float] = MappingProxyType({})
    """What the recording should know of it, such as its `frequency_hz`."""

    @abstractmethod
    def advance(self, drive: Drive) -> tuple[Array, Array]:
        """Live through `drive`. Return the channels and the truth, each with a row a sample."""

    def retune(self, settings: Any) -> None:  # noqa: B027 - only for a model with `tunable` keys
        """Go on from the present state with these settings."""

    def take_spikes(self) -> Array:
        """The (time_s, unit) of each spike since the last call, for the recording."""
        return np.empty((0, 2))


class ModelSettings(Settings, ABC):
    kind: str

    @abstractmethod
    def build(self, rate_hz: float | None, rng: np.random.Generator) -> Model:
        """A model on its attractor. `rate_hz` is None unless the config sets it."""
