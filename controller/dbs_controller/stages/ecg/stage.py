"""The `ecg` stage."""

from typing import Literal

import numpy as np

from dbs_controller.deferred import Work
from dbs_controller.dsp import Array
from dbs_controller.dsp.decimation import Decimator
from dbs_controller.stages.base import AdaptiveStage, Bounds, Report, StageContext, StageSettings
from dbs_controller.stages.block import Block, Correction, joined
from dbs_controller.stages.ecg.matched_filter import MatchedFilter, correction
from dbs_controller.stages.ecg.template import Template, remove_ecg
from dbs_controller.stages.window import Window
from dbs_protocol.wire.events import EventName

# A template is given up after so many fits that do not show it.
_MOST_MISSES = 3


class EcgSettings(StageSettings):
    """It learns the ECG's template from three beats, and subtracts each beat as it arrives."""

    kind: Literal["ecg"] = "ecg"

    def build(self, context: StageContext) -> "Ecg":
        return Ecg(context)


class _Channel:
    def __init__(self, template: Template, context: StageContext) -> None:
        self.filter = MatchedFilter(template, context.rate_hz / context.factor)
        self.decimator, self.misses = Decimator(context.factor), 0


class Ecg(AdaptiveStage):
    def __init__(self, context: StageContext) -> None:
        self._context, self._factor = context, context.factor
        self._channels: dict[int, _Channel] = {}

    def process(self, block: Block) -> Block:
        if not self._channels:
            return block
        samples, cleaned = joined([block], block.width), block.samples.copy()
        corrections: list[Correction] = []
        for index, channel in self._channels.items():
            beats, found = self._follow(channel, samples[:, index].tolist(), block.first_sample)
            cleaned[:, index] -= beats
            corrections += (Correction(row, index, values) for row, values in found)
        values = memoryview(cleaned.tobytes()).cast("d")
        return block.changed(values=values, corrections=(*block.corrections, *corrections))

    def passes(self) -> Bounds | None:
        return None if self._channels else Bounds()

    def skip(self, samples: int) -> None:
        for index, channel in self._channels.items():
            self._channels[index] = _Channel(channel.filter.newest, self._context)

    def fit(self, channel: int, window: Window) -> Work[tuple[Window, Template | None]]:
        known = self._channels.get(channel)
        return remove_ecg(window, known.filter.newest if known else None)

    def adopt(self, channel: int, model: Template | None, sample: int) -> None:
        known = self._channels.get(channel)
        if known and model:
            known.filter.newest, known.misses = model, 0
        elif model:
            self._channels[channel], rate = _Channel(model, self._context), 60 / model.interval_s
            found = f"{rate:.0f} a minute", {"beats_per_minute": rate}
            self._context.reports.append(Report(EventName.HEARTBEAT, sample, channel, 1, *found))
        elif known:
            known.misses += 1
            if known.misses >= _MOST_MISSES:
                del self._channels[channel]

    def _follow(
        self, channel: _Channel, values: list[float], first: int
    ) -> tuple[Array, list[tuple[int, Array]]]:
        """Return the ECG at these samples, and by row the corrections of those before."""
        rate_hz, factor, start = self._context.rate_hz, self._factor, 0
        time_s, corrections = (first + np.arange(len(values))) / rate_hz, []
        beats, row = np.empty(len(values)), -1 - len(channel.decimator.pending)
        for mean in channel.decimator.push(values):
            row += factor
            if row > start:
                beats[start:row], start = channel.filter.at(time_s[start:row]), row
            # A group's mean belongs to its middle.
            changed = channel.filter.step((first + row - (factor - 1) / 2) / rate_hz, mean)
            if changed and len(more := correction(*changed, (first + row - 1) / rate_hz, rate_hz)):
                corrections.append((row, more))
        beats[start:] = channel.filter.at(time_s[start:])
        return beats, corrections
