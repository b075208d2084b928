"""What became of each command, from the plant's account, the controller's and the journal."""

import math
from array import array
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from dbs_protocol.safety.waveform import until_balanced
from dbs_protocol.wire import messages as wire
from dbsloop.runs.recording.data import COMMANDS, STIMULATION, Table

_decode = msgspec.msgpack.Decoder(tuple[wire.Command, str, str, int]).decode


class PulseTables(NamedTuple):
    commands: Table
    answered_frames: NDArray[np.int64]
    stimulation: Table
    uncertain: Table


class Pulses:
    """Collects the commands and their fates. They are kept encoded, as a long run has very many."""

    def __init__(self) -> None:
        self.unsettled: dict[int, wire.Command] = {}
        """The commands that were sent or accepted, and whose fate is unknown."""
        self._settled: dict[int, bytes] = {}
        self._repeats: list[bytes] = []
        self._cuts: dict[int, int] = {}

    def expect(self, command: wire.Command) -> None:
        if command.id not in self._settled:
            self.unsettled[command.id] = command

    def settle(self, command: wire.Command, fate: wire.Fate) -> None:
        row = wire.encode((command, fate.outcome, fate.reason, fate.tick))
        self.unsettled.pop(command.id, None)
        if fate.reason == "repeated":  # its id may also be that of a command that played
            self._repeats.append(row)
        else:
            self._settled[command.id] = row

    def cut(self, cut: wire.Cut) -> None:
        self._cuts[cut.id] = cut.tick

    def tables(self, device: dict[str, Any], alive_until_s: float = math.inf) -> PulseTables:
        """Build the tables. A waveform that ends after `alive_until_s` counts as uncertain."""
        tick_hz = device["tick_hz"]
        unknown = (
            wire.encode((each, "uncertain", "no_fate", each.onset))
            for each in self.unsettled.values()
        )
        rows, frames = [], array("q")
        pieces = {"delivered": array("q"), "uncertain": array("q")}
        for row in (*self._settled.values(), *self._repeats, *unknown):
            command, outcome, reason, tick = _decode(row)
            if outcome in pieces:
                played = self._pieces(command, tick)
                if command.id in self._cuts:
                    reason = "cut"
                if any(start + ticks > alive_until_s * tick_hz for *_, start, ticks, _ in played):
                    outcome, reason = (
                        "uncertain",
                        reason if outcome == "uncertain" else "unfinished",
                    )
                for piece in played:
                    pieces[outcome].extend(piece)
            rows.append((command.id, command.onset / tick_hz, outcome, reason))
            frames.append(command.sequence)
        commands = np.array(rows, COMMANDS)
        order = np.argsort(commands["id"], kind="stable")
        delivered, uncertain = (_stimulation(each, device) for each in pieces.values())
        return PulseTables(commands[order], np.array(frames)[order], delivered, uncertain)

    def _pieces(self, command: wire.Command, onset: int) -> list[tuple[int, int, int, int, int]]:
        """(command, channel, start, ticks, steps) for each piece of current."""
        found = []
        for channel, waveform in command.waveforms:
            if command.id in self._cuts:
                waveform = until_balanced(waveform, self._cuts[command.id] - onset)
            start = onset
            for ticks, steps in waveform:
                if steps:
                    found.append((command.id, channel, start, ticks, steps))
                start += ticks
        return found


def _stimulation(pieces: "array[int]", device: dict[str, Any]) -> Table:
    command, channel, start, ticks, steps = np.array(pieces).reshape(-1, 5).T
    tick_hz = device["tick_hz"]
    columns = command, channel, start / tick_hz, ticks / tick_hz, steps * device["step_ma"]
    return np.asarray(np.rec.fromarrays(columns, STIMULATION)).view(STIMULATION)
