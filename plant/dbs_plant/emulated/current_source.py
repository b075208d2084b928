"""The emulated current source. It plays what it is handed; the gate in front of it decides."""

import heapq
import math
from collections import deque

import numpy as np
from msgspec.structs import replace

from dbs_plant.models.base import Drive
from dbs_protocol.safety.waveform import length, until_balanced
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.messages import Command


class CurrentSource:
    def __init__(self, device: DeviceInfo) -> None:
        self._device = device
        self._ticks_per_sample = device.ticks_per_sample
        self._waiting: list[tuple[int, int, Command]] = []
        self._started: list[Command] = []
        self._edges: deque[tuple[int, int, int]] = deque()  # (tick, channel, steps from then on)
        self._currents_ma = [0.0] * device.stimulation_channels
        self._silence = self._silent(device.block_size)

    @property
    def playing(self) -> bool:
        return bool(self._edges)

    def schedule(self, command: Command) -> None:
        heapq.heappush(self._waiting, (command.onset, command.id, command))

    def cancel(self) -> list[Command]:
        """Drop the commands that have not started."""
        waiting, self._waiting = sorted(self._waiting), []
        return [command for _, _, command in waiting]

    def cut(self, last_sample: int) -> list[tuple[Command, int]]:
        """End each waveform at its next balanced point. Return those that this changes."""
        now, shortened = math.ceil(last_sample * self._ticks_per_sample), []
        for index, command in enumerate(self._started):
            left = tuple(
                (channel, until_balanced(waveform, now - command.onset))
                for channel, waveform in command.waveforms
            )
            if left != command.waveforms:
                self._started[index] = replace(command, waveforms=left)
                shortened.append((command, now))
        if shortened:
            self._edges = deque(edge for edge in _edges(self._started) if edge[0] >= now)
        return shortened

    def play(self, first_sample: int, samples: int) -> tuple[Drive, list[Command]]:
        """The current up to the last of these samples, and the commands that start in that time."""
        end = (first_sample + samples - 1) * self._ticks_per_sample
        started = []
        while self._waiting and self._waiting[0][0] < end:
            started.append(heapq.heappop(self._waiting)[2])
        if started:
            start = (first_sample - 1) * self._ticks_per_sample
            self._started = [each for each in self._started if _end(each) >= start] + started
            self._edges = deque(edge for edge in _edges(self._started) if edge[0] >= start)
        if self._edges:
            return self._divide(first_sample, samples), started
        whole = samples == self._silence.samples
        return self._silence if whole else self._silent(samples), started

    def _silent(self, samples: int) -> Drive:
        return Drive.silence(samples, self._device.rate_hz, self._device.stimulation_channels)

    def _divide(self, first_sample: int, samples: int) -> Drive:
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


def _end(command: Command) -> int:
    return command.onset + length(command.waveforms)


def _edges(commands: list[Command]) -> list[tuple[int, int, int]]:
    edges = []
    for command in commands:
        for channel, waveform in command.waveforms:
            tick = command.onset
            for ticks, steps in waveform:
                edges.append((tick, channel, steps))
                tick += ticks
            edges.append((tick, channel, 0))
    # The sort is stable, so a waveform's end stays ahead of the next one's start.
    return sorted(edges, key=lambda edge: edge[0])
