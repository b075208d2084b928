"""Runs the stages in order, and fits the adaptive ones to the recent signal."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dbs_controller.deferred import Periodic, Work
from dbs_controller.dsp import HOP_S, Array
from dbs_controller.dsp.decimation import decimate
from dbs_controller.stages.base import AdaptiveStage, Bounds, Stage, StageContext, StageSettings
from dbs_controller.stages.block import Block, joined, missing
from dbs_controller.stages.validate import RAIL_S, Validate
from dbs_controller.stages.window import Window
from dbs_protocol.errors import DbsloopError
from dbs_protocol.wire.events import EventName

HISTORY_S = 10.0
"""How much of the signal a fit sees."""
FIT_HOPS, REFIT_HOPS = 2, 20
"""The time for a fit's work, and the usual time from one fit of a channel to the next."""


class Fit(NamedTuple):
    channel: int
    window: Window
    """The channel's recent signal, as the stages would have cleaned it with hindsight."""
    missing_s: float
    """How much of that time had no valid signal."""
    models: list[tuple[AdaptiveStage, Any]]


class Chain:
    def __init__(self, stages: Sequence[StageSettings], context: StageContext, fits: bool) -> None:
        """Without `fits`, no history is kept, and `fit` must not be called."""
        self._context, self._stages = context, list[Stage]([Validate(context)])
        # An adaptive stage is fitted to what the one before it left of the window. Any other stage
        # breaks that line, so the history is recorded anew behind it.
        for stage in (*(each.build(context) for each in stages), None):
            wanted = fits and (stage is None or isinstance(stage, AdaptiveStage))
            if wanted and not isinstance(self._stages[-1], AdaptiveStage):
                self._stages.append(_History(context))
            self._stages += [stage] if stage else []
        self._last = missing(1, 1)  # the last output
        self._bounds: Bounds | None = None
        self._postponed: Block | None = None
        self._stale = False  # whether this hop's bounds are yet to be worked out
        self._histories = [each for each in self._stages if isinstance(each, _History)]
        self._busy: list[Stage] = []
        self._others, self._hops = Periodic[list[Fit]](), 0

    def process(self, block: Block) -> Block:
        if self._postponed is not None:
            self._catch_up()
        if self._bounds and not (block.flags or block.segments or self._last.flags):
            (low, high, step), last = self._bounds, self._last.values[-1]
            for value in block.values:
                if not (low < value < high and 0 < abs(value - last) < step):
                    break
                last = value
            else:
                self._postponed = block
                return block
        return self._run(block)

    def skip(self, samples: int) -> None:
        self._catch_up()
        self._last = missing(1, 1)
        for stage in self._stages:
            stage.skip(samples)

    def update(self, sample: int, rhythm: bool, rhythm_hz: float) -> None:
        """Begin a hop. The other channels are fitted here in turns, and the first by the caller."""
        self._catch_up()
        self._bounds, self._stale = None, len(self._context.channels) == 1
        turn, self._hops = self._hops % REFIT_HOPS, self._hops + 1
        if turn % FIT_HOPS == 0:
            for fit in self._others.result() or ():
                self.adopt(fit, sample)
        for stage in self._stages:
            stage.update(sample, rhythm)
        self._busy = self._stages[::-1]
        if any(each.name is EventName.FLAT for each in self._context.reports):
            for history in self._histories:
                history.erase(RAIL_S + 2 * HOP_S)  # a rail that dithers is known only so late
        others = range(1 + turn // FIT_HOPS, len(self._context.channels), REFIT_HOPS // FIT_HOPS)
        if turn % FIT_HOPS == 0 and others and self._histories:
            self._others.start(_in_turn([self.fit(each, rhythm_hz) for each in others]))

    def idle(self) -> bool:
        self._catch_up()
        if self._stale:
            self._bounds, self._stale = self._common_bounds(), False
        while self._busy:
            if self._busy[-1].idle():
                return True
            self._busy.pop()
        return self._others.advance()

    def fit(self, channel: int, rhythm_hz: float) -> Work[Fit]:
        """Start a fit to the history as it is now. Nothing changes until `adopt` is called."""
        return self._fit(channel, rhythm_hz, {e: e.snapshot(channel) for e in self._histories})

    def adopt(self, fit: Fit, sample: int) -> None:
        self._catch_up()
        for stage, model in fit.models:
            stage.adopt(fit.channel, model, sample)

    def _run(self, block: Block) -> Block:
        for stage in self._stages:
            if type(block := stage.process(block)) is not Block:
                raise DbsloopError(f"{type(stage).__name__}.process must return a Block.")
        self._last = block
        return block

    def _catch_up(self) -> None:
        """Show the stages a block that was within their bounds."""
        if self._postponed is not None:
            block, self._postponed = self._postponed, None
            self._run(block)

    def _common_bounds(self) -> Bounds | None:
        every = [bounds for stage in self._stages if (bounds := stage.passes())]
        if len(every) < len(self._stages):
            return None
        lows, highs, steps = zip(*every, strict=True)
        return Bounds(max(lows), min(highs), min(steps))

    def _fit(
        self, channel: int, rhythm_hz: float, recorded: "dict[_History, _Snapshot]"
    ) -> Work[Fit]:
        rate_hz, models = self._context.rate_hz / self._context.factor, []
        for stage in self._stages:
            if isinstance(stage, _History):
                hops, end_s, fresh = recorded[stage]
                samples = np.concatenate([[math.nan], *(each[:, channel] for each in hops)])
                window = Window.of(samples, rate_hz)
                window = window._replace(end_s=end_s, rhythm_hz=rhythm_hz, fresh=fresh)
                missing_s = len(samples) / rate_hz - window.valid_s
                yield
            elif isinstance(stage, AdaptiveStage):
                window, model = yield from stage.fit(channel, window)
                models.append((stage, model))
        return Fit(channel, window, missing_s, models)


def _in_turn(works: list[Work[Fit]]) -> Work[list[Fit]]:
    fits = []
    for work in works:
        fits.append((yield from work))
    return fits


class _Snapshot(NamedTuple):
    hops: list[Array]
    end_s: float
    fresh: float


class _History(Stage):
    """Keeps the last seconds of its input, decimated. It lags by one hop."""

    def __init__(self, context: StageContext) -> None:
        self._context, self._width = context, len(context.channels)
        self._blocks: list[Block] = []
        self._decimating = Periodic[Array]()
        self._hops: deque[Array] = deque(maxlen=round(HISTORY_S * context.rate_hz / context.hop))
        self._end = self._next_end = self._count = 0
        self._fitted = [0] * self._width

    def process(self, block: Block) -> Block:
        self._blocks.append(block)
        return block

    def skip(self, samples: int) -> None:
        """A long gap ends the history, as no line's phase would be known across it."""
        if samples > self._context.rate_hz:
            self._decimating.result()
            self._hops.clear()
            self._blocks = [missing(sum(map(len, self._blocks)), self._width)]
        else:
            self._blocks.append(missing(samples - samples % self._context.factor, self._width))

    def update(self, sample: int, rhythm: bool) -> None:
        if (hop := self._decimating.result()) is not None:
            self._hops.append(hop)
            self._count += 1
        blocks, self._blocks = self._blocks, []
        self._end, self._next_end = self._next_end, sample
        self._decimating.start(self._decimate(blocks))

    def passes(self) -> Bounds:
        return Bounds()

    def idle(self) -> bool:
        return self._decimating.advance()

    def erase(self, seconds: float) -> None:
        """Make the first channel's newest samples invalid."""
        for index in range(-min(len(self._hops), round(seconds / HOP_S)), 0):
            self._hops[index] = hop = self._hops[index].copy()
            hop[:, 0] = math.nan

    def snapshot(self, channel: int) -> _Snapshot:
        new, self._fitted[channel] = self._count - self._fitted[channel], self._count
        # A decimated sample belongs to the middle of its group.
        end_s = (self._end - (self._context.factor + 1) / 2) / self._context.rate_hz
        return _Snapshot(list(self._hops), end_s, min(1.0, new / max(1, len(self._hops))))

    def _decimate(self, blocks: list[Block]) -> Work[Array]:
        samples = joined(blocks, self._width)
        yield
        return decimate(samples, self._context.factor)
