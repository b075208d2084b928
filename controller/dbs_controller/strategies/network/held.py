"""The base of the published control laws: each site's state in, and a zero-order hold out."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dbs_controller.dsp import Array
from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
)
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.waveform import Rounded

Points = NDArray[np.complex128]
# A cap that is within this many steps of a whole number of steps is rounded up to it.
_ROUNDING = 1e-9


class HeldSettings(StrategySettings):
    """The law needs each site's cosine and sine, the population's first. It is not balanced."""

    input_per_ma: float = Field(default=5.0, gt=0)
    """The law's units of input for 1 mA. In its time, the estimator's frequency is ω = 1."""
    max_current_ma: float = Field(default=1.0, gt=0)
    """The largest current. The law is clipped to it."""


class HeldLaw(Strategy):
    needs_rhythm = False  # it is given true phases, which only a simulation has
    applies_ramp = True  # a law that identifies the network must know what was given

    def __init__(self, settings: HeldSettings, context: Context) -> None:
        device = context.device
        self.electrodes = len(device.channels) // 2 - 1
        # With two stimulation channels a site, the input is complex.
        self.complex_input = device.stimulation_channels == 2 * self.electrodes
        fits = self.complex_input or device.stimulation_channels == self.electrodes
        if len(device.channels) % 2 or not fits:
            raise MismatchError(
                "the strategy needs two sensing channels for the population and for each electrode"
            )
        frame_s = device.block_size / device.rate_hz
        self._ticks = context.prepare([(frame_s, settings.max_current_ma)]).ticks
        self._steps_per_input = 1 / (settings.input_per_ma * device.step_ma)
        self._most_steps = math.floor(settings.max_current_ma / device.step_ma + _ROUNDING)
        self._channels = len(device.channels)
        self.time_scale = math.tau * context.frequency_hz
        self.given = np.zeros(device.stimulation_channels)
        """The input last asked for."""

    @abstractmethod
    def law(self, now: Observation, population: complex, sites: Points) -> Array | None:
        """Return the input, (stimulation channels,), from the mean field and the sites' states.

        `sites` has the shape (electrodes,). The law sees every frame, so that it can learn.
        """

    def step(self, now: Observation) -> Stimulus | None:
        points = np.array(now.samples[-self._channels :]).view(np.complex128)
        inputs = self.law(now, complex(points[0]), points[1:])
        if inputs is None or not now.may_stimulate or now.earliest_s > now.latest_s:
            self.given[:] = 0
            return None
        steps = np.rint(np.nan_to_num(inputs * self._steps_per_input))
        steps = steps.clip(-self._most_steps, self._most_steps)
        if now.ramp < 1:
            steps = np.rint(now.ramp * steps)
        self.given, ticks = steps / self._steps_per_input, self._ticks
        levels = enumerate(steps.astype(int).tolist())
        shapes = {channel: Rounded(((ticks, level),), ticks) for channel, level in levels if level}
        return Stimulus(now.earliest_s, shapes)
