"""Marks the samples that the controller's own pulses contaminate."""

import math
from typing import Literal

from dbs_controller.stages.base import Stage, StageContext, StageSettings
from dbs_controller.stages.block import BLANKED, Block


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
            spans = [(first, self._until)]
            spans += (
                (math.floor(e.start) + 1, math.floor(e.end + self._after)) for e in block.segments
            )
            self._until = max(last for _, last in spans)
            flags, width = bytearray(block.flags or len(block.values)), block.width
            for start, last in spans:
                part = slice(max(0, start - first) * width, max(0, last + 1 - first) * width)
                flags[part] = flags[part].replace(b"\0", bytes([BLANKED]))
            block = block.invalidated(bytes(flags), self._output)
        self._output = block
        return block
