"""Both cores on a virtual clock, under any order of commands, stops, arms, restarts and faults."""

import math
from collections import Counter
from typing import Any

import numpy as np
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from dbs_controller import Stimulus, Strategy, StrategySettings
from dbs_controller.core import ControllerCore
from dbs_controller.settings import ControllerSettings
from dbs_plant import Model, ModelSettings
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.messages import HELLO
from dbs_protocol.wire.records import Cutoff, Delivery, Intent
from dbsloop.runs.recording.pulses import Pulses
from safety.auditor import Auditor
from support.audit import COARSE, TIGHT, waveforms
from support.plant import plant_core

LIMITS = TIGHT.model_copy(update={"max_pulse_rate_hz": 90.0, "max_window_charge_nc": 100_000.0})
USUAL = 3, ((2, -4), (2, 4), (8, 0)) * 3  # a lead and a train, with points at which to cut it
TOTALS = Counter()  # over every run in this process
SAID = {
    wire.Stop: "stop",
    wire.Arm: "arm",
    wire.Ready: "ready",
    wire.Bye: "bye",
    wire.Hello: "hello",
}

peers = st.sampled_from(["controller", b"person", b"rogue"])
words = st.sampled_from(["arm", "ready", "bye", "arm", "stop", "hello"])
near_the_limit = st.sampled_from([1, -1]).map(lambda sign: ((4, 6 * sign), (4, -6 * sign)))
delayed = st.builds(lambda ticks, rest: ((ticks, 0), *rest), st.integers(1, 150), waveforms)
trains = st.builds(lambda each, times: each * times, waveforms, st.integers(2, 6))
drawn_out = st.integers(30, 60).map(lambda gap: ((2, -3), (gap, 0), (2, 3)))
shapes = st.one_of(near_the_limit, near_the_limit, waveforms, delayed, trains, drawn_out)


class Ammeter(Model):
    rate_hz, channels = 1000.0, ("x",)

    def __init__(self):
        self.level = self.sample = 0
        self.gain = 1.0

    def advance(self, drive):
        assert len(drive.durations_s) == 1, "a sample is one tick"
        self.level, self.sample = (
            round(drive.currents_ma[0, 0] / COARSE["step_ma"]),
            self.sample + 1,
        )
        block = np.array([[self.gain * math.cos(self.sample / 8)]])
        return block, block[:, :0]


class AmmeterSettings(ModelSettings):
    kind: str = "ammeter"

    def build(self, rate_hz, rng):
        return Ammeter()


class Eager(StrategySettings, Strategy):
    """Asks for the machine's present wish as often as it can."""

    kind: str = "eager"
    machine: Any

    def build(self, context):
        return self

    def step(self, now):
        if now.earliest_s > now.latest_s:
            return None
        lead, waveform = self.machine.wish
        shape = [(ticks / 1000, steps / 10) for ticks, steps in waveform]
        return Stimulus(now.earliest_s + lead / 1000, {0: shape})


class Loop(RuleBasedStateMachine):
    @initialize(real=st.booleans())
    def start(self, real):
        self.real, self.wish, self.frozen, self.lives = real, USUAL, False, 0
        self.start_plant()

    def start_plant(self):
        self.plant = plant_core(AmmeterSettings(), real=self.real, limits=LIMITS, **COARSE)
        self.auditor, self.records = Auditor(self.plant.device, self.real), []
        self.last, self.sequence = HELLO, 0
        self.plant.advance(0.0)  # sample 0, before which no current can flow
        self.restart_controller(False)
        self.say(b"person", "arm")

    def tell(self, peer, raw):
        try:
            message = wire.decode_to_device(raw)
        except wire.MALFORMED:
            message = None
        if message is not None:
            right = getattr(message, "stream", self.plant.stream) == self.plant.stream
            self.auditor.said(peer, SAID.get(type(message)) if right else None)
        self.plant.receive(peer, raw, self.plant.time_s)
        self.auditor.streams_to(self.plant.holder)
        self.pass_on(self.plant.outbox)

    def pass_on(self, messages):
        while messages:
            peer, raw = messages.pop(0)
            if peer == self.name and not self.frozen:
                reply = self.controller.receive(raw, self.plant.time_s)
                if reply and not self.controller.failure:
                    self.last = reply
                    self.tell(peer, reply)

    def peer(self, peer):
        return self.name if peer == "controller" else peer

    @rule(frames=st.one_of(st.integers(1, 12), st.integers(1, 130), st.integers(1, 1300)))
    def wait(self, frames):
        plant = self.plant
        for _ in range(frames):
            (frame,) = plant.advance(plant.rig.due_s)
            self.sequence += 1
            self.auditor.measure(plant.rig.model.level, plant.journal.recorder_works)
            self.pass_on([(plant.holder, frame)])
            plant.watch(plant.time_s)
            self.pass_on(plant.outbox)
        self.records += plant.take_records()
        self.controller.take_records()
        TOTALS["frames"] += frames

    @rule(word=words)
    def speak_while_the_plant_is_ahead(self, word):
        """In real time, the next block is simulated as soon as the last has been answered."""
        plant, time_s = self.plant, self.plant.time_s
        plant.work_ahead()
        if plant.time_s > time_s:
            self.auditor.measure(plant.rig.model.level, plant.journal.recorder_works)
            self.pass_on(plant.outbox)
            self.say(b"person", word)
            (frame,) = plant.advance(plant.rig.due_s)
            self.sequence += 1
            self.pass_on([(plant.holder, frame)])
            TOTALS["ahead"] += 1
        self.wait(20)

    @rule(lead=st.integers(0, 95), waveform=shapes)
    def want(self, lead, waveform):
        self.put_things_right(1)
        self.wish = lead // 10 if lead % 3 else lead, waveform
        self.wait(60)
        self.wish = USUAL

    @rule(frames=st.integers(1, 400))
    def put_things_right(self, frames):
        """Or most of the time would pass with nothing playing."""
        if self.plant.holder != self.name or self.controller.failure:
            self.kill_controller(False, 110)
        self.a_person_arms(frames)

    @rule(lines=st.lists(st.tuples(peers, words), max_size=5), stop=st.booleans())
    def talk(self, lines, stop):
        if stop:
            self.put_things_right(10)
            self.say(b"person", "stop")
        for peer, word in lines:
            self.say(self.peer(peer), word)
        self.wait(50)

    def say(self, peer, word):
        stream = self.plant.stream
        messages = {"stop": wire.Stop(), "arm": wire.Arm(stream), "ready": wire.Ready(stream)}
        messages |= {"bye": wire.Bye(""), "hello": wire.Hello(1)}
        self.tell(peer, wire.encode(messages[word]))

    @rule(frames=st.integers(0, 50))
    def a_person_arms(self, frames):
        self.lives += 1
        self.say(b"person %d" % self.lives, "arm")
        self.wait(frames)

    @rule(
        burst=st.lists(st.tuples(st.integers(-1, 4), shapes), min_size=2, max_size=5),
        slip=st.sampled_from([0, 0, 0, -1, 1]),
    )
    def the_holder_skips_its_own_gate(self, burst, slip):
        self.put_things_right(1)
        self.frozen = True
        self.wait(45)
        onset = len(self.auditor.steps) + 8
        for gap, waveform in burst:
            self.wait(1)
            number = max(0, self.plant._next_command + slip)
            onset = max(0, onset + gap)
            command = wire.Command(
                self.plant.stream, self.sequence, number, onset, ((0, waveform),)
            )
            self.tell(self.plant.holder or b"rogue", wire.encode(command))
            onset += sum(ticks for ticks, _ in waveform)
        self.wait(20)
        self.frozen = False
        self.say(self.name, "hello")

    @rule(peer=peers, noise=st.binary(max_size=12), replay=st.booleans())
    def garble(self, peer, noise, replay):
        self.tell(self.peer(peer), self.last if replay else noise)

    @rule(
        part=st.sampled_from(["controller", "recorder", "disk", "signal"]),
        frames=st.sampled_from([3, 20, 110, 400, 1200]),
    )
    def break_for_a_while(self, part, frames):
        target, name, value = {
            "controller": (self, "frozen", True),
            "recorder": (self.plant.journal, "recorder_works", False),
            "disk": (self.plant.journal, "full", True),
            "signal": (self.plant.rig.model, "gain", math.nan),
        }[part]
        before = getattr(target, name)
        setattr(target, name, value)
        self.wait(frames)
        setattr(target, name, before)
        self.wait(40)

    @rule(same_name=st.booleans(), after=st.sampled_from([0, 50, 110]))
    def kill_controller(self, same_name, after):
        self.frozen = True
        self.wait(after)
        self.restart_controller(same_name)
        self.wait(40)

    def restart_controller(self, same_name):
        self.lives += 1
        self.name = self.name if same_name else b"controller %d" % self.lives
        settings = {"baseline_s": 0, "estimator": {"kind": "off"}, "strategy": Eager(machine=self)}
        self.controller, self.frozen = ControllerCore(ControllerSettings(**settings)), False
        self.tell(self.name, HELLO)

    @rule(killed=st.booleans())
    def restart_plant(self, killed):
        self.end_plant(killed)
        self.start_plant()

    def end_plant(self, killed):
        """After a kill, the journal is all that is sure to be left."""
        plant, pulses = self.plant, Pulses()
        if not killed:
            self.auditor.said(None, "stop")
            plant.shut_down()
            while not plant.finished:
                self.wait(1)
            plant.close()
            assert sum(self.auditor.steps) == 0
        intents = Pulses()
        for record in plant.journal.records:
            if isinstance(record, Intent):
                intents.expect(record.command)
        self.auditor.conclude((), intents.tables(plant.device.model_dump()).uncertain)
        # A full disk ends a real run, so then the records are what tells of its last pulses.
        lost = not killed or plant.journal.was_full
        for record in self.records + plant.take_records() if lost else plant.journal.records:
            if isinstance(record, Intent):
                pulses.expect(record.command)
            elif isinstance(record, Delivery):
                pulses.settle(record.command, record.fate)
                TOTALS[record.fate.reason or record.fate.outcome] += 1
            elif isinstance(record, Cutoff):
                pulses.cut(record.cut)
                TOTALS["cut"] += 1
        tables = pulses.tables(
            plant.device.model_dump(), plant.time_s + 1e-9 if killed else math.inf
        )
        assert killed or not len(tables.uncertain)
        self.auditor.conclude(tables.stimulation, tables.uncertain)

    def teardown(self):
        if hasattr(self, "plant"):
            self.end_plant(False)
