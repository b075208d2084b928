"""The intake of a device with wide blocks: the same rules, in compiled loops.

A block with anything wrong in it is rare, and goes through the rules sample by sample.
"""

import math
from typing import Any

import numpy as np

from dbs_controller.compiled import compile_kernels, kernel
from dbs_controller.estimators.base import Block
from dbs_controller.pipeline.intake import HUGE, Intake
from dbs_protocol.wire.device import DeviceInfo

# With fewer samples in a block, a call costs what its loop saves. With fewer in a second, there
# is time enough.
_FEWEST_IN_BLOCK, _LOWEST_RATE_HZ = 16, 4000
_NO_SPANS = np.empty((0, 2))


def is_wide(device: DeviceInfo) -> bool:
    return device.block_size >= _FEWEST_IN_BLOCK and device.rate_hz >= _LOWEST_RATE_HZ


@kernel(
    "Array(f8, 1, 'C', True), Array(u1, 1, 'C', True), f8[:, ::1], UniTuple(i8, 5), "
    "UniTuple(f8, 3), f8, i8, i8, f8[::1], b1[::1], f8[::1]"
)
def _screen(
    samples: Any,
    blanked: Any,
    own: Any,
    layout: tuple[int, int, int, int, int],
    limits: tuple[float, float, float],
    last: float,
    repeats: int,
    unseen: int,
    values: Any,
    bridged: Any,
    heard: Any,
) -> tuple[int, float, int, int, int, bool]:
    """How many samples are bridged, or -1 if the channel is not sound. Then the state after them,
    the row of the last sound value, and whether all channels are finite."""
    first, channel, width, stuck, blind = layout
    count = span = 0
    newest, squares = -1, 0.0
    for value in samples:
        squares += value * value
    for row in range(len(values)):
        values[row] = value = samples[row * width + channel]
        while span < len(own) and own[span, 1] < first + row:
            span += 1
        ours = span < len(own) and own[span, 0] < first + row
        bridged[row] = ours or (len(blanked) > 0 and blanked[row] != 0)
        heard[row] = math.nan if bridged[row] else value
        if bridged[row]:
            count, unseen = count + 1, unseen + 1
        elif limits[0] < value < limits[1] and abs(value - last) < limits[2] * (1 + unseen):
            last, repeats, unseen, newest = value, (repeats + 1) * (value == last), 0, row
        else:
            return -1, last, repeats, unseen, newest, False
        if repeats >= stuck or unseen >= 2 * blind or not abs(value) < HUGE:
            return -1, last, repeats, unseen, newest, False
    return count, last, repeats, unseen, newest, squares < HUGE * HUGE


@kernel("f8[::1], b1[::1], c16[::1], f8, c16")
def _fill(values: Any, bridged: Any, estimates: Any, last: float, sound: complex) -> None:
    for row in range(len(values)):
        if bridged[row]:
            values[row] = last + (estimates[row] - sound).real
        else:
            last, sound = values[row], estimates[row]


class WideIntake(Intake):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        compile_kernels()
        self._make_room(self._device.block_size)

    def take(self, samples: "memoryview[float]", blanked: bytes) -> complex:
        watch, width = self.watch, self._width
        if self.next_sample >= watch.due:
            self._look(self.next_sample)
        size, room = len(samples) // width, watch.due - self.next_sample
        if size <= room:
            return self._take_whole(samples, blanked, size)
        # The watch looks in the midst of it, and may tell the estimator something.
        self._take_whole(samples[: room * width], blanked[:room], room)
        signal, bridged = list(self.signal), self.bridged
        estimate = self.take(samples[room * width :], blanked[room:])
        self.signal, self.bridged = [*signal, *self.signal], bridged or self.bridged
        return estimate

    def _take_whole(self, samples: "memoryview[float]", blanked: bytes, size: int) -> complex:
        if size != len(self._heard):
            self._make_room(size)
        block, own, estimator = self._block, self._own, self._estimator
        values, bridged, estimates = block
        while own and own[0][1] < self.next_sample:
            own.popleft()
        count, last, repeats, unseen, newest, finite = _screen.run(
            np.asarray(samples),
            np.frombuffer(blanked, np.uint8),
            np.array(own) if own and own[0][0] < self.next_sample + size else _NO_SPANS,
            (
                self.next_sample,
                self._channel,
                self._width,
                self._stuck_samples,
                self._blind_samples,
            ),
            self._limits,
            self._last_value,
            self._repeats,
            self._bridged,
            values,
            bridged,
            self._heard,
        )
        if count < 0:
            return super().take(samples, blanked)
        row = 0
        while (row := estimator.coast(block, row)) < size:
            estimates[row] = (
                estimator.bridge() if bridged[row] else estimator.step(values.item(row))
            )
            row += 1
        if count:
            _fill.run(*block, self._last_value, self._sound_estimate)
        if newest >= 0:
            self._sound_estimate = estimates.item(newest)
        self._last_value, self._repeats, self._bridged = last, repeats, unseen
        self.signal, self.bridged = values.tolist(), count > 0
        self.next_sample += size
        self._last_sound = last
        self.watch.heard.frombytes(heard := self._heard.tobytes())
        self.cleaner.raw.frombytes(heard)
        self._pack_estimates()
        self._packed += estimates.tobytes()
        if not finite:
            self._name_others(samples)
        return estimates.item(size - 1)

    def _make_room(self, size: int) -> None:
        self._block = Block(np.empty(size), np.empty(size, bool), np.empty(size, complex))
        self._heard = np.empty(size)
