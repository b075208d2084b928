"""A board and a controller on a virtual clock, with a witness that is outside both."""

import math

import numpy as np

from dbs_plant import Samples, Source, SourceSettings, Stimulator, StimulatorSettings
from dbs_plant.board import feed, rig
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Event, Series
from dbsloop.config import load_config

LINK_S = 100e-6


def cosine(time_s):
    return np.cos(2 * np.pi * 20 * time_s)[:, None]


class Amplifier(Source):
    """Its chunks come in order, each up to `jitter_s` after its last sample. `signal` takes the
    true time."""

    def __init__(
        self, world, signal=cosine, rate_hz=250.0, speed=1.0, chunk=1, jitter_s=0.0, **more
    ):
        self.world, self.signal, self.rate_hz, self.chunk = world, signal, rate_hz, chunk
        self.channels = tuple("xyz"[: signal(np.zeros(1)).shape[1]])
        self.period_s, self.jitter_s = 1 / rate_hz / speed, jitter_s
        self.count = more.get("count")
        self.counter_modulus = 256 if self.count else None
        self.latency_s, self.stamps = more.get("latency_s", 0.0), more.get("stamps")
        self.lost = more.get("lost", ())
        self.rng, self.sent = np.random.default_rng(more.get("seed", 0)), 0
        self.plan()

    def plan(self):
        self.next_s = (self.sent + self.chunk - 1) * self.period_s + self.latency_s
        self.next_s += self.jitter_s * self.rng.random()

    def read(self):
        first = self.sent
        while self.next_s <= self.world.now_s:
            self.sent += self.chunk
            self.plan()
        indices = np.array([each for each in range(first, self.sent) if each not in self.lost])
        if not len(indices):
            return None
        if self.stamps:
            self.taken_s = self.stamps(indices[-1] * self.period_s)
        return Samples(self.signal(indices * self.period_s), self.count and self.count(indices))

    def close(self):
        pass


class Scope(Stimulator):
    channels, tick_hz, step_ma = 1, 1_000_000, 0.001

    def __init__(self, world, delay_s):
        self.world, self.delay_s = world, delay_s

    def play(self, waveforms, delay_s):
        self.world.onsets_s.append(self.world.now_s + self.delay_s)

    def close(self):
        pass


class World:
    def __init__(self, monkeypatch, preset="lsl", changes=None, delay_s=0.0, **amplifier):
        self.now_s, self.onsets_s, self.records = 0.0, [], []
        for module in (feed, rig):
            monkeypatch.setattr(module, "perf_counter", lambda: self.now_s)
        monkeypatch.setattr(feed, "sleep", self.sleep)
        self.amplifier = Amplifier(self, **amplifier)

        class Input(SourceSettings):
            def build(_):
                return self.amplifier

        class Output(StimulatorSettings):
            def build(_):
                return Scope(self, delay_s)

        changes = dict(changes or {})
        own = {key: changes.pop(key, {}) for key in ("plant.source", "plant.stimulator")}
        drivers = {
            "source": Input(kind="in", **own["plant.source"]),
            "stimulator": Output(kind="out", keep_armed=True, **own["plant.stimulator"]),
        }
        config = load_config(preset, changes)
        self.config = config.model_copy(update={"plant": config.plant.model_copy(update=drivers)})

    def sleep(self, seconds):
        self.now_s += seconds

    def run(self, seconds, stop_after_pulses=None):
        config = self.config.model_copy(update={"duration_s": seconds})
        self.plant = plant = config.plant_core()
        controller, self.start_s = config.controller_core(), self.now_s

        def tell(raw):
            if reply := controller.receive(raw, self.now_s + LINK_S):
                plant.receive(b"controller", reply, self.now_s + 2 * LINK_S - self.start_s)
            if controller.failure:
                raise controller.failure

        plant.receive(b"person", wire.encode(wire.Arm(plant.stream)), 0.0)
        plant.receive(b"controller", wire.HELLO, 0.0)
        beat_s = 0.0
        while not plant.finished:
            while plant.outbox:
                peer, raw = plant.outbox.pop(0)
                if peer == b"controller":
                    tell(raw)
            # Nothing happens between an arrival, an onset and a heartbeat.
            onset_s = math.inf
            if waiting := plant.rig._waiting:
                onset_s = waiting[0][0] / 1e6 - plant.rig.skew_s + self.start_s + 20e-6
            self.now_s = max(
                self.now_s + 50e-6, min(self.amplifier.next_s, onset_s, beat_s + 0.025)
            )
            plant.watch(self.now_s - self.start_s) if self.now_s < self.amplifier.next_s else None
            frames = plant.advance(self.now_s - self.start_s)
            if len(self.onsets_s) == stop_after_pulses:
                plant.receive(b"person", wire.encode(wire.Stop()), self.now_s - self.start_s)
            for frame in frames:
                tell(frame)
            if frames or self.now_s >= beat_s + 0.025:
                beat_s = self.now_s
                plant.receive(b"controller", wire.encode(wire.Heartbeat()), beat_s - self.start_s)
                frames or plant.heartbeat()
            if controller.batch_full:
                self.records += plant.take_records() + controller.take_records()
        plant.close()
        self.records += plant.take_records() + controller.take_records()
        return self

    def said(self, *names):
        return [each for each in self.records if isinstance(each, Event) and each.name in names]

    def samples(self):
        """Each recorded stretch's first index, and its rows."""
        parts = (
            each for each in self.records if isinstance(each, Series) and each.name == "samples"
        )
        return [
            (each.first, np.frombuffer(each.data).reshape(-1, len(each.columns))) for each in parts
        ]

    def score(self, seconds):
        """The share of the cycles after the baseline that had a pulse within 10° of the peak."""
        # The preset centres a pulse of 308 µs on it.
        errors_deg = (360 * 20 * (np.array(self.onsets_s) + 154e-6) + 180) % 360 - 180
        cycles = 20 * (seconds - self.config.controller.baseline_s) * self.amplifier.period_s
        return (np.abs(errors_deg) <= 10).sum() / cycles / self.amplifier.rate_hz
