"""The real pipeline and gate, stepped by hand."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dbs_plant.drivers.emulated import EmulatedSettings
from dbs_plant.rig import Session, describe
from dbs_protocol.errors import InputError
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event
from dbsloop.config import load_config
from dbsloop.design.cache import table_path, with_table
from dbsloop.embed.pulse import Pulse

_STREAM = 1
_UNREMARKABLE = (EventName.DEVICE, EventName.CONTROLLER_STARTED, EventName.STRATEGY, EventName.HELD)


class Controller:
    """A config's controller, for your own loop or simulator.

    It gives the pulses that an inline run would give on the same samples. The config's `[plant]`
    only describes the device: its stimulator's steps and limits, and the samples in a frame.

    Args:
        config: A preset's name, a TOML file or nested dicts.
        overrides: Values by dotted key, such as `{"controller.baseline_s": 5}`.
        rate_hz: Samples a second.
        channels: The number of values in a sample, or their names.
        stimulation_channels: How many outputs there are.
    """

    def __init__(
        self,
        config: str | Path | dict[str, Any] = "default",
        overrides: Mapping[str, Any] | None = None,
        *,
        rate_hz: float,
        channels: int | Sequence[str] = 1,
        stimulation_channels: int = 1,
    ) -> None:
        loaded = load_config(config, overrides)
        plant, stimulator = loaded.plant, loaded.plant.stimulator
        if not isinstance(stimulator, EmulatedSettings):  # a real one must not be opened
            stimulator = EmulatedSettings(limits=stimulator.limits)
        if not (isinstance(rate_hz, int | float | np.number) and 0 < rate_hz < math.inf):
            raise InputError(f"rate_hz is {rate_hz!r}. Give the samples in a second.")
        replayed = "recording" if plant.model.kind == "recording" else "model"
        self._device = device = describe(
            Session(allow_unbalanced=loaded.allow_unbalanced, watchdog_ms=loaded.link.watchdog_ms),
            stimulator.build(),
            stimulator,
            math.inf,
            name="caller",
            source="board" if plant.source else replayed,
            channels=tuple(map(str, range(channels)))
            if isinstance(channels, int)
            else tuple(channels),
            rate_hz=float(rate_hz),
            block_size=plant.block_size or max(1, round(rate_hz / 1000)),
            stimulation_channels=stimulation_channels,
            artifact_free=not (plant.source or plant.front_end.has_artifact),
        )
        self._core = with_table(loaded, table_path(loaded)).controller_core()
        self._unsent, self._frames = bytearray(), 0
        self._events: list[dict[str, Any]] = []
        self._tell(wire.Welcome(wire.VERSION, _STREAM, 0, device.for_welcome()))
        self._tell(wire.Status(_STREAM, State.ARMED, "", 0))
        assert self._core.pipeline is not None
        self._pipeline = self._core.pipeline
        self._gather()

    def step(self, samples: ArrayLike) -> list[Pulse]:
        """Take a sample, or a block with a row for each. Return the pulses that passed the gate.

        Each onset is at least `controller.budget_ms` after the frame that it answers. A frame is
        about 1 ms long; if your blocks are longer, set `plant.block_size` to their length, or
        pulses will fall inside them.
        """
        device, width = self._device, len(self._device.channels)
        values = np.asarray(samples, "<f8")
        if values.ndim > 2 or (values.shape[-1:] != (width,) and (width > 1 or values.ndim > 1)):
            raise InputError(
                f"Samples of shape {values.shape} do not have {width} channels in a row."
            )
        self._unsent += values.tobytes()
        size, pulses = 8 * width * device.block_size, list[Pulse]()
        while len(self._unsent) >= size:
            first, data = self._frames * device.block_size, bytes(self._unsent[:size])
            del self._unsent[:size]
            reply = self._tell(wire.Frame(_STREAM, self._frames, first, data, b""))
            self._frames += 1
            if isinstance(reply, wire.Command):
                pulses += self._pulses(reply.onset, reply.waveforms)
            elif isinstance(reply, wire.Commands):
                pulses += (one for _, *each in reply.commands for one in self._pulses(*each))
            if self._core.batch_full:
                self._gather()
        return pulses

    @property
    def time_s(self) -> float:
        """Of the last sample that it has answered."""
        return self._pipeline.time_s

    @property
    def state(self) -> dict[str, float]:
        """What the strategy has learnt, with the rhythm's `frequency_hz`."""
        return self._pipeline.strategy.state() | {
            "frequency_hz": self._pipeline.estimator.frequency_hz
        }

    @property
    def events(self) -> list[dict[str, Any]]:
        """Faults, refusals and findings so far: `time_s`, `name`, `detail`, `count`, `values`."""
        self._gather()
        return list(self._events)

    def _tell(self, message: wire.FromDevice) -> wire.ToDevice | None:
        reply = self._core.receive(wire.encode(message), 0.0)
        if self._core.failure:
            raise self._core.failure
        return wire.decode_to_device(reply) if reply else None

    def _pulses(self, onset: Any, waveforms: Any) -> list[Pulse]:
        tick_hz, step_ma = self._device.tick_hz, self._device.step_ma
        return [
            Pulse(onset / tick_hz, channel, tuple((t / tick_hz, n * step_ma) for t, n in waveform))
            for channel, waveform in waveforms
        ]

    def _gather(self) -> None:
        for each in self._core.take_records():
            if isinstance(each, Event) and each.name not in _UNREMARKABLE:
                fields = {"name": str(each.name), "detail": each.detail, "count": each.count}
                self._events.append({"time_s": each.time_s, **fields, "values": each.values})
                if each.name == EventName.CAUTION:
                    warnings.warn(each.detail, stacklevel=3)
