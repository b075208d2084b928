"""The first stage of every chain. It marks samples that are not finite, flat or railed."""

import math
from array import array
from collections import deque
from typing import Any

import numpy as np

from dbs_controller.compiled import FLAGS, FLOATS, NEW_FLAGS, STATE, kernel
from dbs_controller.deferred import Periodic, Work
from dbs_controller.dsp import HOP_S, Array
from dbs_controller.stages.base import Bounds, Report, Stage, StageContext
from dbs_controller.stages.block import HUGE, NON_FINITE, REJECTED, Block, joined
from dbs_protocol.wire.events import EventName

# Dither of up to three steps each way stays within this many values. A signal has more than this
# among this many samples, which are spread over a hop.
_FEW_VALUES, _AMONG = 8, 32
RAIL_S = 1.0
"""Few values that are not at one end of the signal's range count as a rail after this long."""


@kernel(FLOATS, FLAGS, NEW_FLAGS, STATE, STATE, 0)
def _screen(values: Any, blanked: Any, flags: Any, lasts: Any, runs: Any, stuck: int) -> bool:
    """Set `flags`, and return whether to hold a value. `runs` counts repeats of `lasts`."""
    width, found = len(lasts), False
    for channel in range(width):
        last, run = lasts[channel], runs[channel]
        for index in range(channel, len(values), width):
            value = values[index]
            if not -HUGE < value < HUGE:
                flags[index], last, found = NON_FINITE, math.nan, True
            elif len(blanked) and blanked[index]:
                # Not every device holds its value while it is blanked.
                flags[index], found = blanked[index], found or value != last
            elif value != last:
                last, run = value, 0.0
            else:
                run += 1
                if run >= stuck:
                    flags[index], found = REJECTED, True
        lasts[channel], runs[channel] = last, run
    return found


class Validate(Stage):
    def __init__(self, context: StageContext) -> None:
        self._context, width = context, len(context.channels)
        self._lasts, self._runs = array("d", [math.nan] * width), array("d", [0] * width)
        # A value that sticks would stay in the estimator's memory long after it had gone.
        self._stuck = max(4, context.longest_gap // 8)
        self._output: Block | None = None
        self._hop: list[Block] = []
        self._rail, self._stuck_on_rail = _RailDetector(), Periodic[bool]()

    def process(self, block: Block) -> Block:
        self._hop.append(block)
        flags, run = bytearray(len(block.values)), self._runs[0]
        if _screen.run(block.values, block.flags, flags, self._lasts, self._runs, self._stuck):
            self._report(block, flags[:: block.width], int(run))
            block = block.invalidated(bytes(flags), self._output)
        self._output = block
        return block

    def update(self, sample: int, rhythm: bool) -> None:
        """Only the first channel's faults hold pulses back, so only it is watched for a rail."""
        blocks, self._hop = self._hop, []
        if self._stuck_on_rail.result():
            self._context.reports.append(Report(EventName.FLAT, sample))
        self._stuck_on_rail.start(self._watch(blocks, rhythm))

    def passes(self) -> Bounds | None:
        return Bounds()

    def idle(self) -> bool:
        return self._stuck_on_rail.advance()

    def _watch(self, blocks: list[Block], rhythm: bool) -> Work[bool]:
        samples = joined(blocks, len(self._lasts))[:, 0]
        yield
        return self._rail.stuck(samples, rhythm)

    def _report(self, block: Block, flags: bytearray, run: int) -> None:
        context = self._context
        for sample, flag in enumerate(flags, block.first_sample):
            run = max(run + 1, self._stuck) if flag == REJECTED else run * bool(flag)
            if flag == NON_FINITE:
                context.reports.append(
                    Report(EventName.NON_FINITE, sample, 0, 1, context.channels[0])
                )
            elif flag == REJECTED and run >= context.longest_gap:
                context.reports.append(Report(EventName.FLAT, sample, 0, run))


class _RailDetector:
    """Knows a converter that is stuck but still dithers, without knowing its step or its range."""

    def __init__(self) -> None:
        self._values: deque[float] = deque(maxlen=_AMONG)
        # The signal's range is remembered until a rhythm's absence can take over as the sign.
        self._extremes: deque[float] = deque(maxlen=2 * round(2.5 / HOP_S))
        self._seen: set[float] = set()
        self._still_s = 0.0

    def stuck(self, samples: Array, rhythm: bool) -> bool:
        """Take a hop's samples. A coarsely quantised signal has few values too, but a `rhythm`."""
        known = samples[np.abs(samples) < HUGE]
        if not len(known):
            return False
        self._values.extend(known[:: math.ceil(len(known) / _AMONG)].tolist())
        values = set(self._values)
        low, high = min(values), max(values)
        self._extremes.extend((low, high))
        self._seen |= values
        self._still_s += HOP_S
        if len(self._seen) > _FEW_VALUES:
            self._seen, self._still_s = values, 0.0
        if len(values) > _FEW_VALUES or len(self._values) < _AMONG:
            return False
        lowest, highest = min(self._extremes), max(self._extremes)
        at_an_end = min(high - lowest, highest - low) < (highest - lowest) / 8
        return at_an_end or (self._still_s > RAIL_S and not rhythm)
