"""Devices and links for tests that need no sockets."""

import numpy as np

from dbs_controller.core import ControllerCore
from dbs_controller.experiment.settings import Experiment
from dbs_controller.settings import ControllerSettings
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo


def device_info(**changes):
    values = {
        "name": "test",
        "channels": ("x",),
        "rate_hz": 1000,
        "block_size": 1,
        "stimulation_channels": 2,
        "tick_hz": 1_000_000,
        "step_ma": 0.001,
        "limits": Limits(),
        "watchdog_ms": 100,
        "artifact_free": True,
    }
    return DeviceInfo(**values | changes)


def cosine(seconds, frequency_hz=20.0, rate_hz=1000):
    return np.cos(2 * np.pi * frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz)


class Feeder:
    """Plays an armed device's part toward a controller's core."""

    STREAM = 7

    def __init__(self, settings=None, allow_unbalanced=False, experiment=None, **device):
        self.device = device_info(**device)
        self.core = ControllerCore(
            ControllerSettings.model_validate(settings or {}),
            allow_unbalanced,
            experiment=experiment and Experiment.model_validate(experiment),
        )
        self.sample = self.sequence = 0
        self.now_s = 0.0
        self.reply = self.send(wire.Welcome(1, self.STREAM, 0, self.device.for_welcome()))
        self.state(State.ARMED)

    def send(self, message):
        reply = self.core.receive(wire.encode(message), self.now_s)
        return reply and wire.decode_to_device(reply)

    def state(self, state):
        self.send(wire.Status(self.STREAM, state, "", 0))

    def feed(self, values, arriving_s=None, blanked=None):
        """Send the samples in blocks, on time or all at `arriving_s`. Return the commands."""
        commands, size = [], self.device.block_size
        for start in range(0, len(values), size):
            block = np.asarray(values[start : start + size], float)
            flags = b"" if blanked is None else bytes(blanked[start : start + size])
            frame = wire.Frame(self.STREAM, self.sequence, self.sample, block.tobytes(), flags)
            self.sample += len(block)
            self.sequence += 1
            self.now_s = arriving_s or (self.sample - 1) / self.device.rate_hz
            reply = self.send(frame)
            assert reply.sequence == frame.sequence
            if isinstance(reply, wire.Command):
                commands.append(reply)
        return commands

    def events(self):
        return [each.name for each in self.core.take_records() if hasattr(each, "detail")]
