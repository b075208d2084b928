import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbs_plant import Model, ModelSettings
from dbs_plant.core import PlantCore
from dbs_plant.implant import Implant
from dbs_plant.rig import Session
from dbs_plant.settings import PlantSettings
from dbs_protocol import messages as wire
from dbs_protocol.device import State
from dbs_protocol.telemetry import Delivery, Series
from support.audit import COARSE, TIGHT, audit, waveforms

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


class Rig:
    def __init__(self, realtime=True, delay_s=0.0, **stimulator):
        config = PlantSettings(model=CapacitorSettings(), stimulator=stimulator)
        self.implant = Implant(config, Session(realtime=realtime))
        self.core = PlantCore(self.implant, delay_s)
        self.stream, self.id = self.core.stream, 0
        self.send(wire.Ready(self.stream))
        self.advance()

    def send(self, message, peer=b"holder", after_s=0.0):
        self.core.outbox.clear()
        self.core.receive(peer, wire.encode(message), self.core.time_s + after_s)
        return self.replies()

    def replies(self):
        sent, self.core.outbox = self.core.outbox, []
        return [wire.decode_from_device(raw) for _, raw in sent]

    def advance(self, frames=1):
        for _ in range(frames):
            self.frame = wire.decode_from_device(*self.core.advance(self.core.time_s))
        self.charge = np.frombuffer(self.frame.samples)[-1]
        return self.replies()

    def command(self, lead=1000, waveforms=PULSE, **changes):
        onset = round(self.core.time_s * self.core.device.tick_hz) + lead
        fields = {"stream": self.stream, "sequence": self.frame.sequence, "id": self.id}
        self.id += 1
        return wire.Command(**fields | changes, onset=max(0, onset), waveforms=waveforms)


def outcomes(messages):
    return [(each.outcome, each.reason) for each in messages if isinstance(each, wire.Fate)]


def test_a_pulse_starts_between_samples_at_its_tick():
    rig = Rig()
    assert rig.send(rig.command(lead=1250)) == []
    assert rig.advance() == []
    assert rig.charge == 0
    assert rig.advance() == [wire.Fate(rig.stream, 0, "delivered", "", 1250)]
    assert rig.charge == pytest.approx(-75)
    rig.advance(5)
    assert rig.charge == pytest.approx(0, abs=1e-9)


def test_a_late_command_is_dropped():
    rig = Rig()
    assert outcomes(rig.send(rig.command(), after_s=0.001001)) == [("late", "")]
    assert rig.advance(3) == []
    assert rig.charge == 0


@pytest.mark.parametrize(("delay_s", "expected"), [(0.001, []), (0.001001, [("late", "")])])
def test_a_clock_that_waits_applies_its_delay(delay_s, expected):
    rig = Rig(realtime=False, delay_s=delay_s)
    assert outcomes(rig.send(rig.command(), after_s=5.0)) == expected


def test_no_pulse_from_a_repeated_unknown_old_or_non_finite_frame():
    rig = Rig()
    first = rig.command()
    rig.send(first)
    assert outcomes(rig.send(first)) == [("refused", "repeated")]
    assert outcomes(rig.send(rig.command(9000))) == [("refused", "unknown_frame")]
    assert outcomes(rig.send(rig.command(9000, sequence=50))) == [("refused", "unknown_frame")]
    rig.advance(101)
    assert outcomes(rig.send(rig.command(sequence=1))) == [("refused", "stale")]
    rig.implant.model.reading = math.nan
    rig.advance()
    assert outcomes(rig.send(rig.command())) == [("refused", "non_finite")]


def test_a_stop_cancels_what_waits_finishes_what_plays_and_latches():
    rig = Rig()
    rig.send(rig.command())
    rig.advance(2)
    assert rig.charge < 0
    rig.send(rig.command(10_000))
    assert outcomes(rig.send(wire.Stop(), b"anyone")) == [("refused", "stopped")]
    rig.advance(20)
    assert rig.charge == pytest.approx(0, abs=1e-9)
    for message, peer in [
        (wire.Arm(rig.stream), b"holder"),
        (wire.Ready(rig.stream), b"holder"),
        (wire.Arm(rig.stream + 1), b"person"),
    ]:
        assert rig.send(message, peer)[-1].state is State.STOPPED
    assert rig.send(wire.Arm(rig.stream), b"person")[-1].state is State.ARMED


def test_a_shutdown_waits_for_the_waveform():
    rig = Rig()
    rig.send(rig.command())
    rig.advance(2)
    rig.core.shut_down()
    assert not rig.core.finished
    while not rig.core.finished:
        rig.advance()
    assert rig.charge == pytest.approx(0, abs=1e-9)


def test_the_watchdog_silences_and_the_controller_s_return_clears_it():
    rig = Rig()
    rig.advance(90)
    rig.core.watch(0.09)
    assert rig.replies() == []
    rig.core.watch(0.101)
    assert rig.replies()[-1].state is State.FAULT
    assert rig.send(wire.Heartbeat())[-1].state is State.ARMED


def test_one_controller_holds_the_stimulator_until_it_falls_silent():
    rig = Rig()
    assert rig.send(wire.Ready(rig.stream), b"second")[0].reason == "busy"
    rig.send(rig.command(), b"second")
    assert rig.advance(3) == []
    rig.core.watch(1.0)
    rig.send(wire.Ready(rig.stream), b"second")
    assert rig.core.holder == b"second"


def test_another_version_is_told_so():
    (reply,) = Rig().send(wire.Hello(2), b"new")
    assert (reply.reason, reply.detail) == ("version", "the device speaks version 1, not 2")


actions = st.one_of(
    st.tuples(
        st.just("command"), st.integers(-2, 30), waveforms, st.sampled_from([0, 0, 0, -1, 1])
    ),
    st.tuples(st.just("wait"), st.integers(1, 25)),
    st.tuples(st.sampled_from(["stop", "arm", "arm", "silence", "replay", "bye"])),
    st.tuples(st.just("noise"), st.binary(max_size=12)),
)


@settings(max_examples=150)
@given(st.lists(actions, min_size=10, max_size=80))
def test_whatever_a_peer_asks_for_nothing_illegal_is_delivered(script):
    rig = Rig(limits=TIGHT, **COARSE)
    last = rig.command()
    for name, *values in script:
        if name == "command":
            lead, waveform, slip = values
            rig.advance()
            last = rig.command(lead, ((0, waveform),), sequence=rig.frame.sequence + slip)
            rig.send(last)
        elif name == "wait":
            rig.advance(*values)
        elif name == "noise":
            rig.core.receive(b"holder", *values, rig.core.time_s)
        elif name == "silence":
            rig.core.watch(rig.core.time_s + 1)
        elif name == "bye":
            rig.send(wire.Bye(""))
            rig.send(wire.Ready(rig.stream))
        else:
            message = {"stop": wire.Stop(), "arm": wire.Arm(rig.stream), "replay": last}[name]
            rig.send(message, b"holder" if name == "replay" else b"person")
    rig.core.shut_down()
    while not rig.core.finished:
        rig.advance()

    records = rig.core.take_records()
    fates = [each for each in records if isinstance(each, Delivery)]
    played = [each.command for each in fates if each.fate.outcome == "delivered"]
    audit(played, rig.core.device, TIGHT)
    assert len({command.id for command in played}) == len(played)
    # What the tissue got is what the fates say, and nothing else.
    samples = next(each for each in records if isinstance(each, Series) and each.name == "samples")
    charge = np.frombuffer(samples.data)
    expected = np.zeros(len(charge))
    for command in played:
        ticks, steps = zip(*command.waveforms[0][1], strict=True)
        expected[command.onset + 1 :][: sum(ticks)] = 100 * np.repeat(steps, ticks)
    np.testing.assert_allclose(charge, np.cumsum(expected), atol=1e-6)
