"""Judges the current that reached the tissue, from what was said to the plant and when.

It uses none of the plant's code, and never asks for its state. A tick is a millisecond.
"""

import math

import numpy as np

from support.audit import audit_current

WATCHDOG, LASTING = 100, 1000
# The plant looks at its watchdogs once a tick, so it acts this much after they run out.
SLACK = 2


class Auditor:
    def __init__(self, device, real):
        self.steps = []
        self._device, self._real = device, real
        self._armed_by = set() if real else {"its config"}  # those on whose word it is armed
        self._controllers, self._holder, self._ever_held = set(), None, False
        self._heard = self._recorded = self._allowed = self._balanced = self._net = 0
        self._calm = 0  # the last tick with no fault, or at which a person armed

    def said(self, peer, what):
        now = len(self.steps)
        if peer == self._holder:
            if what == "hello" and now - self._heard > WATCHDOG + SLACK:
                self._lapse()  # it may be another program under the old name
            self._heard = now
        if what == "stop":
            self._armed_by.clear()
        elif what == "arm" and peer not in self._controllers:
            # An Arm during a fault may find the output already lapsed, and so begin anew.
            self._calm = now
            self._armed_by.add(peer)
        elif what == "ready":
            self._controllers.add(peer)
            self._armed_by.discard(peer)
        elif what == "bye" and peer == self._holder:
            self._holder = None
            self._lapse()

    def _lapse(self):
        if self._real:
            self._armed_by.clear()

    def streams_to(self, peer):
        if peer != self._holder and peer is not None:
            if self._ever_held:
                self._lapse()
            self._holder, self._ever_held, self._heard = peer, True, len(self.steps)

    def measure(self, level, recorder_works):
        now = len(self.steps)
        self._recorded = now if recorder_works else self._recorded
        silent = now - self._heard > WATCHDOG + SLACK or now - self._recorded > SLACK
        if self._holder is not None and not silent:
            self._calm = now
        elif self._ever_held and now - self._calm > LASTING + SLACK:
            self._lapse()
        longest = self._device.limits.max_waveform_ms
        if self._armed_by and self._calm == now and self._holder is not None and not silent:
            self._allowed = now
        elif level:
            finishing = self._net != 0 or level == self.steps[-1]
            assert finishing, f"current began at tick {now}, when none was allowed"
            assert now - self._allowed <= longest, f"current goes on at tick {now}"
        self._net += level
        self._balanced = self._balanced if self._net else now
        assert now - self._balanced <= longest, f"charge is left at tick {now}"
        self.steps.append(level)

    def conclude(self, delivered, uncertain):
        """The two tables are what a reader finds. Every tick of current must be in one."""
        steps = np.array([*self.steps, 0])
        audit_current(steps, self._device, self._device.limits)
        told, doubted = np.zeros(len(steps) + 1000, int), np.zeros(len(steps) + 1000, bool)
        for piece in delivered:
            told[_ticks(piece)] += round(piece["current_ma"] / self._device.step_ma)
        for piece in uncertain:
            doubted[_ticks(piece)] = True
        steps = np.pad(steps, (0, 1000))
        assert (told == steps)[~doubted].all(), "the recording disagrees with what was played"


def _ticks(piece):
    start = round(1000 * piece["start_s"])
    return slice(start, start + math.ceil(round(1000 * piece["duration_s"], 6)))
