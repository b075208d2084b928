"""Listens to a rig as a run would. Its stimulator is opened, and is given nothing to play."""

import time
from contextlib import closing
from typing import NamedTuple

import numpy as np

from dbs_plant.rig import Block
from dbs_protocol.system.processes import sharpen_timers
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.records import Event
from dbsloop.config import Config
from dbsloop.runs.recording.data import Array
from dbsloop.runs.recording.series import copy_overlap
from dbsloop.session.signals import catching_signals

# It stops early at this many values of all channels, to spare memory.
_MOST_VALUES = 1 << 25


class Capture(NamedTuple):
    device: DeviceInfo
    blocks: list[Block]
    events: list[Event]
    facts: dict[str, float]
    arrivals_s: list[float]
    """When each block was read, on the host's clock."""

    def samples(self) -> Array:
        """Return the captured samples, with NaN for those that were lost."""
        width = len(self.device.channels)
        values = np.full((round(self.blocks[-1].time_s * self.device.rate_hz) + 1, width), np.nan)
        for block in self.blocks:
            copy_overlap(
                np.frombuffer(block.samples).reshape(-1, width), block.first_sample, values, 0
            )
        return values


def capture(config: Config, seconds: float) -> Capture:
    """A simulation or a recording is not waited for. Ctrl-C ends it early."""
    sharpen_timers()
    blocks, arrivals_s, size = list[Block](), list[float](), 0
    with (
        catching_signals() as interrupted,
        closing(config.model_copy(update={"duration_s": seconds}).plant_core().rig) as rig,
    ):
        start_s = time.perf_counter()
        while not (rig.ended or interrupted.is_set() or size > 8 * _MOST_VALUES):
            if not config.plant.emulated:
                time.sleep(max(0.0, rig.due_s - (time.perf_counter() - start_s)))
            new = rig.advance(time.perf_counter() - start_s)
            blocks += new
            arrivals_s += [time.perf_counter() - start_s] * len(new)
            size += sum(len(each.samples) for each in new)
            if new:
                rig.take_records()
    return Capture(rig.device, blocks, rig.events.take(), rig.facts, arrivals_s)
