"""The emulated current source. It plays what it is handed; the gate in front of it decides."""

import heapq
from collections import deque

import numpy as np

from dbs_plant.models.base import Drive
from dbs_protocol.device import DeviceInfo
from dbs_protocol.messages import Command


class CurrentSource:
    def __init__(self, device: DeviceInfo) -> None:
        self._device = device
        self._ticks_per_sample = device.ticks_per_sample
        self._waiting: list[tuple[int, int, Command]] = []
        self._edges: deque[tuple[int, int, int]] = deque()  # (tick, channel, steps from then on)
        self._currents_ma = [0.0] * device.stimulation_channels
        self._silence = self._silent(device.block_size)

    @property
    def playing(self) -> bool:
        return bool(self._edges)

    def schedule(self, command: Command) -> None:
        heapq.heappush(self._waiting, (command.onset, command.id, command))

    def cancel(self) -> list[Command]:
        """Drop the commands that have not started. What has started plays to its balanced end."""
        waiting, self._waiting = sorted(self._waiting), []
        return [command for _, _, command in waiting]

    def play(self, first_sample: int, samples: int) -> tuple[Drive, list[Command]]:
        """The current up to the last of these samples, and the commands that start in that time."""
        end = (first_sample + samples - 1) * self._ticks_per_sample
        started = []
        while self._waiting and self._waiting[0][0] < end:
            started.append(heapq.heappop(self._waiting)[2])
        if started:
            # The sort is stable, so a waveform's end stays ahead of the next one's start.
            edges = [*self._edges, *(edge for command in started for edge in _edges(command))]
            self._edges = deque(sorted(edges, key=lambda edge: edge[0]))
        if self._edges:
            return self._cut(first_sample, samples), started
        whole = samples == self._silence.samples
        return self._silence if whole else self._silent(samples), started

    def _silent(self, samples: int) -> Drive:
        return Drive.silence(samples, self._device.rate_hz, self._device.stimulation_channels)

    def _cut(self, first_sample: int, samples: int) -> Drive:
        device, edges = self._device, self._edges
        durations_s, currents_ma, sampled = [], [], []
        for sample in range(first_sample, first_sample + samples):
            now = start = (sample - 1) * self._ticks_per_sample
            end = sample * self._ticks_per_sample
            while edges and edges[0][0] < end:
                tick, channel, steps = edges.popleft()
                if tick > now:
                    durations_s.append((tick - now) / device.tick_hz)
                    currents_ma.append(self._currents_ma.copy())
                    sampled.append(False)
                    now = tick
                self._currents_ma[channel] = steps * device.step_ma
            durations_s.append(1 / device.rate_hz if now == start else (end - now) / device.tick_hz)
            currents_ma.append(self._currents_ma.copy())
            sampled.append(True)
        return Drive(np.array(durations_s), np.array(currents_ma), np.array(sampled), samples)


def _edges(command: Command) -> list[tuple[int, int, int]]:
    edges = []
    for channel, waveform in command.waveforms:
        tick = command.onset
        for ticks, steps in waveform:
            edges.append((tick, channel, steps))
            tick += ticks
        edges.append((tick, channel, 0))
    return edges
