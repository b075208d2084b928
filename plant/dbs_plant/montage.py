"""Channels that are weighted sums of the measured ones. They stand before those."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from dbs_plant.files.channels import find_channel
from dbs_plant.files.signal_file import ReadError
from dbs_plant.models.base import Array
from dbs_protocol.errors import InputError
from dbs_protocol.settings import Settings

AXIS_S = 3.0
"""An axis is found from this much signal: some ten cycles of the slowest tremor."""


class Derivation(Settings):
    weights: dict[str, float] = Field(default_factory=dict)
    """For each channel, by its name or its index. 1 and −1 make a bipolar pair."""
    axis_of: tuple[str | int, ...] = ()
    """An accelerometer's channels. It is the direction in which they swing most at the start."""
    band_hz: tuple[float, float] = (3.0, 12.0)
    """The frequencies that count for that."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if any(self.weights.values()) == (len(self.axis_of) > 1):
            raise ValueError("give either weights, or two or more channels in axis_of")
        return self

    @property
    def inputs(self) -> tuple[str | int, ...]:
        return self.axis_of or tuple(self.weights)

    def renamed(self, names: Mapping[str | int, str]) -> Self:
        weights = {names.get(name, name): weight for name, weight in self.weights.items()}
        axis_of = tuple(names.get(name, name) for name in self.axis_of)
        return self.model_copy(update={"weights": weights, "axis_of": axis_of})


class Montage:
    def __init__(
        self,
        derivations: Mapping[str, Derivation],
        channels: Sequence[str],
        units: Sequence[str],
        start: Array,
        rate_hz: float,
    ) -> None:
        """`start` has samples from before any pulse, if there can be any."""
        if shared := set(derivations) & set(channels):
            raise InputError(f"plant.montage.{shared.pop()} has the name of a measured channel.")
        self.sums: list[tuple[list[int], Array]] = []
        for name, each in derivations.items():
            key = f"plant.montage.{name}"
            try:
                columns = [find_channel(channels, wanted, key) for wanted in each.inputs]
            except ReadError as error:
                raise InputError(str(error)) from None
            if len(set(columns)) < len(columns):
                raise InputError(f"{key} names one channel twice.")
            if len(mixed := {units[column] for column in columns if units} - {""}) > 1:
                raise InputError(f"{key} adds up {' and '.join(sorted(mixed))}.")
            weights = np.array([*each.weights.values()])
            if each.axis_of:
                weights = _axis(start[:, columns], rate_hz, each.band_hz, key)
            self.sums.append((columns, weights))
        self.channels = (*derivations, *channels)
        self.units = (*(units[columns[0]] for columns, _ in self.sums), *units) if units else ()
        self.facts = {
            f"montage.{name}.{channels[column]}": float(weight)
            for name, (columns, weights) in zip(derivations, self.sums, strict=True)
            for column, weight in zip(columns, weights, strict=True)
        }

    def apply(self, values: Array) -> Array:
        """Each sum has only its own channels, so that a fault in another does not reach it."""
        if not self.sums:
            return values
        with np.errstate(all="ignore"):
            return np.column_stack([*(values[:, at] @ by for at, by in self.sums), values])


def _axis(values: Array, rate_hz: float, band_hz: tuple[float, float], key: str) -> Array:
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < rate_hz:
        raise InputError(f"{key} needs a second of a board's or a recording's signal for its axis.")
    spectra = np.fft.rfft((values - values.mean(axis=0)) * np.hanning(len(values))[:, None], axis=0)
    hz = np.fft.rfftfreq(len(values), 1 / rate_hz)
    spectra = spectra[(hz >= band_hz[0]) & (hz <= band_hz[1])]
    powers, axes = np.linalg.eigh((spectra.conj().T @ spectra).real)
    if not powers[-1] > 0:
        raise InputError(
            f"{key} has no axis: nothing moves from {band_hz[0]:g} to {band_hz[1]:g} Hz."
        )
    # Its sign decides which peak is phase 0, so that must not be left to chance.
    axis: Array = axes[:, -1] * np.sign(axes[np.argmax(np.abs(axes[:, -1])), -1])
    return axis
