"""Causal IIR filters. They delay the signal, and the phase that is estimated is their output's."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.signal import butter, iirnotch, lfilter, lfilter_zi, tf2sos

from dbs_controller.dsp import Array
from dbs_controller.stages.base import Stage, StageContext, StageSettings
from dbs_controller.stages.block import Block
from dbs_protocol.errors import MismatchError


class BandPassSettings(StageSettings):
    """A Butterworth filter. With one edge left out, it is a high-pass or a low-pass."""

    kind: Literal["band-pass"] = "band-pass"
    low_hz: float | None = Field(default=None, gt=0)
    """The lower edge."""
    high_hz: float | None = Field(default=None, gt=0)
    """The upper edge."""
    order: int = Field(default=2, ge=1, le=8)
    """Of each edge."""

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not (self.low_hz or self.high_hz) or (self.low_hz or 0) >= (self.high_hz or np.inf):
            raise ValueError("a band-pass needs low_hz, high_hz, or both with low_hz the lower")
        return self

    def build(self, context: StageContext) -> "Filter":
        edges_hz = [each for each in (self.low_hz, self.high_hz) if each]
        _require_below_nyquist(edges_hz[-1], context)
        kind = "bandpass" if len(edges_hz) == 2 else "highpass" if self.low_hz else "lowpass"
        return Filter(butter(self.order, np.squeeze(edges_hz), kind, False, "sos", context.rate_hz))


class NotchSettings(StageSettings):
    """A second-order notch. Unlike `line-noise`, it removes a rhythm at its frequency too."""

    kind: Literal["notch"] = "notch"
    frequency_hz: float = Field(gt=0)
    """The frequency to remove."""
    width_hz: float = Field(default=2.0, gt=0)
    """The width between its −3 dB points."""

    def build(self, context: StageContext) -> "Filter":
        _require_below_nyquist(self.frequency_hz + self.width_hz / 2, context)
        quality = self.frequency_hz / self.width_hz
        return Filter(tf2sos(*iirnotch(self.frequency_hz, quality, context.rate_hz)))


def _require_below_nyquist(frequency_hz: float, context: StageContext) -> None:
    if frequency_hz >= context.rate_hz / 2:
        raise MismatchError(
            f"a filter in controller.stages reaches {frequency_hz:g} Hz, which is not below half "
            f"the rate of {context.rate_hz:g} Hz"
        )


class Filter(Stage):
    def __init__(self, sections: Array) -> None:
        """`sections` are second-order ones, as SciPy gives them."""
        self._sections = [(each[:3], each[3:]) for each in sections]
        self._states: dict[int, Array] = {}

    def process(self, block: Block) -> Block:
        samples = block.samples
        # For a small block, sosfilt takes several times as long as these calls.
        for index, (b, a) in enumerate(self._sections):
            if (state := self._states.get(index)) is None:
                state = np.outer(lfilter_zi(b, a), samples[0])  # so that an offset does not ring
            samples, self._states[index] = lfilter(b, a, samples, 0, state)
        return block.replace(samples)
