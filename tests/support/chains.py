"""Passes a signal through a chain of stages, as the controller does."""

from typing import NamedTuple

import numpy as np

from dbs_controller import Sensing
from dbs_controller.pipeline.signal_path import SignalPath
from dbs_controller.settings import ControllerSettings
from dbs_protocol.wire.records import Event, EventLog
from support.devices import device_info

RATE_HZ = 250


class Output(NamedTuple):
    samples: np.ndarray
    valid: np.ndarray
    reports: list[Event]

    def found(self, name):
        return [each.values for each in self.reports if each.name == name]


def through(stages, values, rate_hz=RATE_HZ, block_size=10, idle=False, segments=(), **settings):
    rows = np.ascontiguousarray(values.reshape(len(values), -1))
    columns = tuple(range(rows.shape[1]))
    device = device_info(channels=tuple(map(str, columns)), rate_hz=rate_hz, artifact_free=False)
    settings = {"stages": stages, "estimator": {"kind": "forecast"}} | settings
    events, blocks = EventLog(), []
    path = SignalPath(ControllerSettings(**settings), device, columns, Sensing(rate_hz), events)
    path.needs_all = False
    path.jump(0)
    path._segments += segments
    for start in range(0, len(rows), block_size):
        path.take(memoryview(rows[start : start + block_size].tobytes()).cast("d"), b"")
        blocks += path.blocks
        if idle:
            path.idle()
    reports = [each for each in path.take_records() + events.take() if isinstance(each, Event)]
    parts = ([getattr(each, key) for each in blocks] for key in ("samples", "valid"))
    return Output(*map(np.concatenate, parts), reports)
