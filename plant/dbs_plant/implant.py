"""The emulated implant with its tissue: currents in, blocks of samples out."""

import math

import numpy as np
from pydantic import ValidationError

from dbs_plant.front_end import FrontEnd
from dbs_plant.settings import PlantSettings
from dbs_plant.stimulator import Stimulator
from dbs_protocol.device import DeviceInfo
from dbs_protocol.errors import InputError
from dbs_protocol.messages import MAX_MESSAGE_BYTES, Command
from dbs_protocol.telemetry import Record, Series


class Implant:
    def __init__(
        self,
        settings: PlantSettings,
        *,
        seed: int = 0,
        duration_s: float = math.inf,
        realtime: bool = False,
        allow_unbalanced: bool = False,
        watchdog_ms: float = 100.0,
    ) -> None:
        model_rng, noise_rng = np.random.default_rng(seed).spawn(2)
        self._model = model = settings.model.build(settings.rate_hz, model_rng)
        if allow_unbalanced and not model.simulated:
            raise InputError("allow_unbalanced is for simulated plants only.")
        length = min(model.length or math.inf, duration_s * model.rate_hz)
        self._length = length if math.isinf(length) else max(1, round(length))
        stimulator = settings.stimulator
        last_tick = (self._length - 1) * (stimulator.tick_hz / model.rate_hz)
        try:
            self.device = DeviceInfo(
                name=settings.model.kind,
                channels=model.channels,
                rate_hz=model.rate_hz,
                block_size=settings.block_size or max(1, round(model.rate_hz / 1000)),
                stimulation_channels=model.stimulation_channels,
                tick_hz=stimulator.tick_hz,
                step_ma=stimulator.step_ma,
                limits=stimulator.limits,
                watchdog_ms=watchdog_ms,
                realtime=realtime,
                allow_unbalanced=allow_unbalanced,
                end_tick=math.floor(last_tick) if last_tick < 2**53 else None,
            )
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"The plant's {first['loc'][0]}: {first['msg']}.") from None
        if self.device.block_size * (8 * len(model.channels) + 1) > MAX_MESSAGE_BYTES - 64:
            raise InputError("A frame would be over 1 MiB. Lower plant.block_size.")
        self.facts = dict(model.facts)
        self.stimulator = Stimulator(self.device)
        channels = len(model.channels)
        self._front_end = FrontEnd(settings.front_end, channels, model.rate_hz, noise_rng)
        self.next_sample = 0
        self._first_kept = self._spikes = 0
        self._samples: list[bytes] = []
        self._truth: list[bytes] = []

    @property
    def next_size(self) -> int:
        """The number of samples in the next block: 0 at the end of the stream."""
        return int(min(self.device.block_size, self._length - self.next_sample))

    def acquire(self) -> tuple[bytes, bytes, bool, list[Command]]:
        """The next block's samples and blanking, whether it is finite, and what began to play."""
        size = self.next_size
        drive, started = self.stimulator.play(self.next_sample, size)
        clean, truth = self._model.advance(drive)
        block, blanked = self._front_end.sense(clean, drive)
        samples = block.tobytes()
        self._samples.append(samples)
        self._truth.append(truth.tobytes())
        self.next_sample += size
        return samples, blanked, bool(np.isfinite(block).all()), started

    def take_records(self) -> list[Record]:
        spikes = self._model.take_spikes()
        records: list[Record] = [
            Series("spikes", self._spikes, ("time_s", "unit"), spikes.tobytes()),
            Series("samples", self._first_kept, self._model.channels, b"".join(self._samples)),
            Series("truth", self._first_kept, self._model.truth, b"".join(self._truth)),
        ]
        self._spikes += len(spikes)
        self._first_kept, self._samples, self._truth = self.next_sample, [], []
        return records
