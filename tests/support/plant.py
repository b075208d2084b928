"""A plant's core on a virtual clock, with a meter in place of tissue."""

import math

import numpy as np

from dbs_plant import Model, ModelSettings
from dbs_plant.core import PlantCore
from dbs_plant.emulated.implant import Implant
from dbs_plant.rig import Session
from dbs_plant.settings import PlantSettings
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Event, Journal

PULSE = ((0, ((2000, -100), (2000, 100))),)


class Capacitor(Model):
    """Measures the charge that has really flowed, in nC."""

    rate_hz, channels, charge, reading = 1000.0, ("charge",), 0.0, 0.0

    def advance(self, drive):
        charges = self.charge + 1e6 * np.cumsum(drive.durations_s * drive.currents_ma[:, 0])
        self.charge = charges[-1]
        block = charges[drive.sampled, None] + self.reading
        return block, block[:, :0]


class CapacitorSettings(ModelSettings):
    kind: str = "capacitor"

    def build(self, rate_hz, rng):
        return Capacitor()


class Notebook(Journal):
    def __init__(self):
        self.records, self.recorder_works, self.full = [], True, False
        self.was_full = False

    def attended(self):
        return self.recorder_works

    def keep(self, record):
        self.was_full |= self.full
        self.records += [] if self.full else [record]
        return not self.full


def plant_core(model, realtime=True, delay_s=0.0, real=False, duration_s=math.inf, **stimulator):
    """`real` makes the emulated implant behave as an output that drives current."""
    settings = PlantSettings(model=model, stimulator=stimulator)
    implant = Implant(settings, Session(realtime=realtime, duration_s=duration_s))
    if real:
        implant.needs_arming, implant.resume_within_s = True, settings.stimulator.resume_within_s
    core = PlantCore(implant, delay_s)
    core.journal = Notebook()
    return core


class Rig:
    def __init__(self, held=True, **options):
        self.core = plant_core(CapacitorSettings(), **options)
        self.implant, self.stream, self.id = self.core.rig, self.core.stream, 0
        self.charges = []
        if held:
            self.send(wire.Ready(self.stream))
            self.advance()
            assert self.core.journal.records.pop().name == "device"

    def send(self, message, peer=b"holder", after_s=0.0):
        self.core.outbox.clear()
        self.core.receive(peer, wire.encode(message), self.core.time_s + after_s)
        return self.replies()

    def replies(self):
        sent, self.core.outbox = self.core.outbox, []
        self.receivers = [peer for peer, _ in sent]
        return [wire.decode_from_device(raw) for _, raw in sent]

    def advance(self, frames=1):
        for _ in range(frames):
            self.frame = wire.decode_from_device(*self.core.advance(self.core.time_s))
            self.charge = np.frombuffer(self.frame.samples)[-1]
            self.charges.append(round(self.charge, 6))
        return self.replies()

    def live(self, frames, peer=b"holder"):
        """Time passes with the watchdogs on. `peer` gives signs of life, unless it is None."""
        for _ in range(frames):
            self.advance()
            if peer:
                self.send(wire.Heartbeat(), peer)
            self.core.watch(self.core.time_s)

    def command(self, lead=1000, waveforms=PULSE, **changes):
        onset = round(self.core.time_s * self.core.device.tick_hz) + lead
        fields = {"stream": self.stream, "sequence": self.frame.sequence, "id": self.id}
        self.id += 1
        return wire.Command(**fields | changes, onset=max(0, onset), waveforms=waveforms)

    def arm(self, peer=b"person"):
        return self.send(wire.Arm(self.stream), peer)[-1]

    @property
    def state(self):
        """Its name and its reason, as an operator would be told."""
        status = self.send(wire.Arm(self.stream ^ 1), b"onlooker")[-1]
        return status.state.name.lower(), status.reason

    def events(self):
        return [each for each in self.core.take_records() if isinstance(each, Event)]


def outcomes(messages):
    return [(each.outcome, each.reason) for each in messages if isinstance(each, wire.Fate)]
