"""A board on a virtual clock: what its recording says against what its stimulator played."""

import numpy as np
import pytest

from dbs_plant import Samples, Source, SourceSettings, Stimulator, StimulatorSettings
from dbs_plant.board import feed
from dbs_plant.board import rig as board
from dbs_plant.core import PlantCore
from dbs_plant.rig import Session
from dbs_plant.settings import PlantSettings
from dbs_protocol import DbsloopError
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Delivery
from support.plant import PULSE, Notebook


class Hardware(Source, Stimulator):
    rate_hz, tick_hz, step_ma = 1000.0, 1_000_000, 0.001

    def __init__(self, world, channels):
        self.world, self.channels = world, channels

    def read(self):
        if self.world.failing == "source":
            raise DbsloopError("unplugged")
        return Samples(np.zeros((1, 1)))

    def play(self, waveforms, delay_s):
        self.world.now_s += self.world.lag_s
        self.world.played.append((self.world.now_s, len(self.world.core.journal.records)))
        if self.world.failing == "answer":
            raise DbsloopError("no answer")

    def close(self):
        pass


class World:
    def __init__(self, monkeypatch, **stimulator):
        self.now_s, self.lag_s, self.failing, self.played = 0.0, 0.0, None, []
        for module in (board, feed):
            monkeypatch.setattr(module, "perf_counter", lambda: self.now_s)

        class Input(SourceSettings):
            def build(_):
                return Hardware(self, ("x",))

        class Output(StimulatorSettings):
            def build(_):
                return Hardware(self, 1)

        settings = PlantSettings(
            source=Input(kind="in", listen_s=0), stimulator=Output(kind="out", **stimulator)
        )
        self.core = PlantCore(board.Board(settings, Session(realtime=True)))
        self.core.journal = Notebook()
        self.send(wire.Ready(self.core.stream))
        self.core.advance(0.0)

    def send(self, message, peer=b"holder"):
        self.core.receive(peer, wire.encode(message), self.now_s)
        return wire.decode_from_device(self.core.outbox[-1][1])

    def pulse(self, at_s=0.001):
        """Arm, ask for a pulse at 1 ms, and let the plant's next turn come at `at_s`."""
        self.send(wire.Arm(self.core.stream), b"person")
        self.send(wire.Command(self.core.stream, 0, 0, 1000, PULSE))
        self.now_s = at_s
        try:
            self.core.advance(self.now_s)
        finally:
            self.core.close()
            fates = [each.fate for each in self.core.take_records() if isinstance(each, Delivery)]
            self.fates = [(fate.outcome, fate.reason, fate.tick) for fate in fates]


@pytest.fixture
def world(monkeypatch):
    return World(monkeypatch)


def test_a_pulse_is_in_the_journal_before_it_plays(world):
    world.pulse()
    assert world.played == [(0.001, 2)]  # the device, and the intent
    assert world.fates == [("delivered", "", 1000)]


def test_a_pulse_that_is_already_late_is_dropped(world):
    world.pulse(0.0016)
    assert (world.played, world.fates) == ([], [("late", "", 1600)])


def test_a_pulse_that_the_link_held_up_is_recorded_when_it_played(world):
    world.lag_s = 0.03
    world.pulse()
    assert world.fates == [("delivered", "late", 31_000)]


@pytest.mark.parametrize(("second_us", "outcome"), [(7000, "late"), (11_000, "delivered")])
def test_no_trigger_falls_into_the_refractory_period(monkeypatch, second_us, outcome):
    """The first pulse ends at 5 ms, and its refractory period at 10 ms."""
    monkeypatch.setattr(Hardware, "refractory_period_s", 0.005, raising=False)
    world = World(monkeypatch)
    rig = world.core.rig
    for number, onset_us in enumerate((1000, second_us)):
        rig.schedule(wire.Command(0, 0, number, onset_us, PULSE))
    for step in range(1, 13):
        world.now_s = step / 1000
        rig.advance(world.now_s)
    assert [each[1] for each in rig.settled] == ["delivered", outcome]


@pytest.mark.parametrize(
    ("failing", "fate"),
    [("answer", ("uncertain", "unconfirmed", 1000)), ("source", ("delivered", "", 1000))],
)
def test_a_pulse_in_the_turn_when_a_driver_fails_is_recorded(world, failing, fate):
    world.failing = failing
    with pytest.raises(DbsloopError):
        world.pulse()
    assert (len(world.played), world.fates) == (1, [fate])


@pytest.mark.parametrize(("keep_armed", "state"), [(False, State.DISARMED), (True, State.ARMED)])
def test_a_rig_can_ask_to_stay_armed(monkeypatch, keep_armed, state):
    world = World(monkeypatch, keep_armed=keep_armed)
    assert world.send(wire.Arm(world.core.stream), b"person").state is State.ARMED
    world.send(wire.Bye(""))
    world.now_s = 60.0
    assert world.send(wire.Ready(world.core.stream), b"next").state is state
