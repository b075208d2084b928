"""What passes from one stage to the next."""

import math
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from dbs_controller.compiled import FLAGS, FLOATS, STATE, kernel
from dbs_controller.dsp import Array, Mask

BLANKED, REJECTED, NON_FINITE = 1, 2, 3
"""Why a sample is invalid: a stimulation artifact, a stage's verdict, or it was no number."""
HUGE = 1e100
"""Larger samples count as infinite, as sums of their squares would be."""


class Segment(NamedTuple):
    """A constant current that was commanded. Its times are in samples, and need not be whole."""

    start: float
    end: float
    contact: int
    current_ma: float


class Correction(NamedTuple):
    """A stage has learnt that the samples before `row` should have been greater by `values`."""

    row: int
    channel: int
    values: Array


class Block(msgspec.Struct, frozen=True, gc=False):
    """Consecutive samples of the chain's channels. A stage never changes one in place."""

    first_sample: int
    """The index of its first sample in the stream."""
    values: "memoryview[float]"
    """`samples`, row after row."""
    width: int
    """The number of channels."""
    flags: bytes = b""
    """Empty if all are valid. Otherwise a byte for each of `values`, which is 0 if it is valid."""
    segments: tuple[Segment, ...] = ()
    """The commanded currents that start before its last sample, and had not ended before it."""
    contacts: int = 1
    corrections: tuple[Correction, ...] = ()

    def __len__(self) -> int:
        return len(self.values) // self.width

    @property
    def samples(self) -> Array:
        """samples × channels, read-only and finite. The built-in stages hold the last valid value
        where a sample is not `valid`."""
        return np.asarray(self.values).reshape(-1, self.width)

    @property
    def valid(self) -> Mask:
        """samples × channels."""
        flags = np.frombuffer(self.flags or bytes(len(self.values)), np.uint8)
        return np.equal(flags, 0).reshape(-1, self.width)

    @property
    def stimulus_ma(self) -> Array:
        """samples × contacts: the mean commanded current since the sample before."""
        ends, mean_ma = (
            self.first_sample + np.arange(len(self)),
            np.zeros((len(self), self.contacts)),
        )
        for start, end, contact, current_ma in self.segments:
            overlap = np.minimum(ends, end) - np.maximum(ends - 1, start)
            mean_ma[:, contact] += current_ma * np.maximum(0, overlap)
        return mean_ma

    def replace(self, samples: ArrayLike, valid: ArrayLike = True) -> "Block":
        """Return a block with other samples of the same shape. Those that were invalid stay so,
        as do any that are not finite, or are false in `valid`."""
        new = np.asarray(samples, float)
        if new.shape != (shape := (len(self), self.width)):
            raise ValueError(f"A stage must keep the block's shape {shape}, and gave {new.shape}.")
        flags, finite = self.flags, np.abs(new) < HUGE
        if not (usable := finite & np.asarray(valid, bool)).all():
            old = np.frombuffer(flags or bytes(new.size), np.uint8).reshape(shape)
            flags = np.where(usable | (old > 0), old, np.uint8(REJECTED)).tobytes()
            new = np.where(finite, new, 0)
        return self.changed(values=memoryview(new.tobytes()).cast("d"), flags=flags, corrections=())

    def changed(self, **fields: Any) -> "Block":
        return msgspec.structs.replace(self, **fields)

    def invalidated(self, flags: bytes, before: "Block | None") -> "Block":
        """Return a block with these flags, whose invalid samples repeat the last valid one.

        `before` is the block that the calling stage returned last.
        """
        held = array("d", self.values.tobytes())
        _hold.run(held, flags, before.values[-self.width :] if before else _zeros(self.width))
        return self.changed(values=memoryview(held).toreadonly(), flags=flags)


def missing(samples: int, width: int) -> Block:
    """A block that stands for samples which never came."""
    return Block(0, _zeros(samples * width), width, bytes([NON_FINITE]) * (samples * width))


def joined(blocks: Sequence[Block], width: int) -> Array:
    """samples × channels, with NaN for each that is invalid."""
    samples = np.frombuffer(bytearray().join([each.values for each in blocks]))
    if any(each.flags for each in blocks):
        flags = b"".join([each.flags or bytes(len(each.values)) for each in blocks])
        samples[np.frombuffer(flags, np.uint8) > 0] = math.nan
    return samples.reshape(-1, width)


def _zeros(count: int) -> "memoryview[float]":
    return memoryview(bytes(8 * count)).cast("d")


@kernel(STATE, FLAGS, FLOATS)
def _hold(values: Any, flags: Any, last_row: Any) -> None:
    width = len(last_row)
    for index in range(len(values)):
        if flags[index]:
            values[index] = values[index - width] if index >= width else last_row[index]
