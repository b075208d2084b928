"""A simulated or recorded plant behind its real gate, stepped by hand."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.safety.waveform import MAX_SEGMENTS, for_device
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Series
from dbsloop.config import load_config
from dbsloop.embed.pulse import Pulse
from dbsloop.runs.recording.data import Array
from dbsloop.runs.recording.series import rows_of

_PEER = b"caller"


class Plant:
    """A config's plant, for your own controller. Pulses meet the device's limits, as in any run.

    Args:
        config: A preset's name, a TOML file or nested dicts.
        overrides: Values by dotted key.
        seed: Of its random numbers. By default the config's.
    """

    def __init__(
        self,
        config: str | Path | dict[str, Any] = "default",
        overrides: Mapping[str, Any] | None = None,
        *,
        seed: int | None = None,
    ) -> None:
        changes = {**(overrides or {}), "clock": "inline"} | (
            {} if seed is None else {"seed": seed}
        )
        loaded = load_config(config, changes)
        if not loaded.plant.emulated:
            raise InputError("A Plant is a model or a recording. A real board needs dbsloop.run.")
        self._core = core = loaded.plant_core()
        self.rate_hz: float = core.device.rate_hz
        """Samples a second."""
        self.channels: tuple[str, ...] = core.device.channels
        """The names of what is measured."""
        self.truth: dict[str, Array] = {}
        """A simulation's true state by name, at the samples that `step` last returned."""
        self.refused: list[tuple[Pulse, str]] = []
        """Those of the last step's pulses that will not play, each with the reason."""
        self._sequence, self._next_id = -1, 0
        core.receive(_PEER, wire.encode(wire.Ready(core.stream)), math.nan)

    @property
    def time_s(self) -> float:
        """Of the last sample. A pulse must begin at least `plant.delay_ms` later."""
        return self._core.time_s

    @property
    def finished(self) -> bool:
        """Whether the config's `duration_s`, or the recording, is over."""
        return self._core.finished

    def step(self, pulses: Iterable[Pulse] = (), frames: int = 1) -> Array:
        """Schedule these pulses, and go on by so many frames. Return a row for each new sample."""
        core = self._core
        if core.finished:
            raise DbsloopError("The plant has finished. Give it a longer duration_s.")
        self._schedule(list(pulses))
        parts = []
        for _ in range(frames):
            for raw in () if core.finished else core.advance(core.time_s):
                frame = wire.decode_from_device(raw)
                assert isinstance(frame, wire.Frame)
                self._sequence = frame.sequence
                parts.append(frame.samples)
        core.outbox.clear()
        for each in core.take_records():
            if isinstance(each, Series) and each.name == "truth" and each.columns:
                self.truth = dict(zip(each.columns, rows_of(each).T, strict=True))
        return np.frombuffer(b"".join(parts)).reshape(-1, len(self.channels)).copy()

    def _schedule(self, pulses: list[Pulse]) -> None:
        core, self.refused = self._core, []
        asked, commands = dict[int, Pulse](), list[Any]()
        for pulse in sorted(pulses, key=lambda each: each.onset_s):
            try:
                onset = max(0, math.ceil(round(pulse.onset_s * core.device.tick_hz, 3)))
                waveform = for_device(pulse.pieces, core.device)
            except (ValueError, OverflowError):
                raise InputError(f"{pulse} has a number that is not finite.") from None
            if (
                len(waveform) > MAX_SEGMENTS
                or len(commands) == wire.MAX_COMMANDS
                or pulse.channel < 0
            ):
                raise InputError(f"{pulse} is more than the protocol can carry in one answer.")
            if waveform:
                asked[self._next_id] = pulse
                commands.append((self._next_id, onset, ((int(pulse.channel), waveform),)))
                self._next_id += 1
        if self._sequence < 0:
            self.refused = [(pulse, "unknown_frame") for pulse in asked.values()]
            return
        core.outbox.clear()
        answer = wire.Commands(core.stream, self._sequence, tuple(commands))
        core.receive(_PEER, wire.encode(answer), math.nan)
        for fate in (wire.decode_from_device(raw) for _, raw in core.outbox):
            if isinstance(fate, wire.Fate):
                self.refused.append((asked[fate.id], fate.reason or fate.outcome))
