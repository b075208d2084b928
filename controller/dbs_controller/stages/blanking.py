"""Marks the samples that the controller's own pulses contaminate."""

import math
from typing import Literal

from dbs_controller.stages.base import Bounds, Stage, StageContext, StageSettings
from dbs_controller.stages.block import BLANKED, Block

_VALID_TO_BLANKED = bytes([BLANKED, *range(1, 256)])


class BlankingSettings(StageSettings):
    """Samples are invalid during a pulse, and for `controller.blanking_us` after it. A chain that
    does not list this stage begins with it."""

    kind: Literal["blanking"] = "blanking"

    def build(self, context: StageContext) -> "Blanking":
        return Blanking(context)


class Blanking(Stage):
    def __init__(self, context: StageContext) -> None:
        self._active = context.blanking_s is not None
        self._after = (context.blanking_s or 0) * context.rate_hz
        self._until = -1  # the last sample to blank, for the segments that have begun
        self._output: Block | None = None

    def process(self, block: Block) -> Block:
        first = block.first_sample
        if first <= self._until or (block.segments and self._active):
            flags, width = bytearray(block.flags or len(block.values)), block.width
            _blank(flags, 0, (self._until + 1 - first) * width)
            for segment in block.segments:
                start, last = math.floor(segment.start) + 1, math.floor(segment.end + self._after)
                _blank(flags, (start - first) * width, (last + 1 - first) * width)
                self._until = max(self._until, last)
            if flags != block.flags:
                block = block.invalidated(bytes(flags), self._output)
        self._output = block
        return block

    def passes(self) -> Bounds:
        return Bounds()


def _blank(flags: bytearray, start: int, end: int) -> None:
    if end > 0:
        start = max(0, start)
        flags[start:end] = flags[start:end].translate(_VALID_TO_BLANKED)
