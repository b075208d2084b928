"""The Intan drivers in a board, against the behaviour of RHX that the fake reproduces."""

import time
from contextlib import closing, contextmanager, suppress

import pytest

from dbs_plant.board.rig import Board
from dbs_plant.drivers.intan.source import IntanSourceSettings
from dbs_plant.drivers.intan.stimulator import IntanStimulatorSettings
from dbs_plant.rig import Session
from dbs_plant.settings import PlantSettings
from dbs_protocol import DbsloopError, InputError
from dbs_protocol.wire.messages import Command
from support.fake_open_ephys import FakeOpenEphys
from support.fake_rhx import RATE_HZ, FakeRhx
from support.shell import wait_for

# The pause between the phases must not make one pulse count as two.
PULSE = {"current_ma": -0.05, "width_us": 2000, "recharge_gap_us": 500}
WAVEFORMS = ((0, ((40, -50), (10, 0), (40, 50))),)
AMPLITUDE = "a-000.firstphaseamplitudemicroamps"


@pytest.fixture
def rhx():
    with closing(FakeRhx()) as fake:
        yield fake


def stimulator_settings(rhx, **keys):
    return IntanStimulatorSettings(command_port=rhx.command_port, pulse=PULSE, **keys)


def source_settings(rhx, **keys):
    ports = {"command_port": rhx.command_port, "waveform_port": rhx.waveform_port}
    return IntanSourceSettings(listen_s=0, **ports, **keys)


def open_board(rhx, source=None, **keys):
    stimulator = stimulator_settings(rhx, onset_tolerance_us=5000, **keys)
    settings = PlantSettings(source=source or source_settings(rhx), stimulator=stimulator)
    return closing(Board(settings, Session(realtime=True)))


@contextmanager
def board_with_another_source(rhx):
    with closing(FakeOpenEphys()) as gui:
        source = {"kind": "open-ephys", "port": gui.port, "wait_s": 30, "listen_s": 0}
        with open_board(rhx, source) as board:
            yield board


def advance_until(board, condition):
    def turn():
        board.advance(time.perf_counter())
        return condition()

    wait_for(turn, "the board", every_s=0.0005)


def trigger(board):
    """Schedule pulses until one is not dropped as late, and return its outcome."""
    advance_until(board, lambda: board.time_s)
    while True:
        board.settled.clear()
        onset = round((time.perf_counter() + board.skew_s + 0.01) * board.device.tick_hz)
        board.schedule(Command(0, 0, 0, onset, WAVEFORMS))
        advance_until(board, lambda: board.settled)
        if (outcome := board.settled[0][1]) != "late":
            return outcome


def test_the_stimulating_channel_leaves_amplifier_settle_after_a_pulse(rhx):
    with open_board(rhx, source_settings(rhx, channels=["A-001"]), channel="A-001") as board:
        trigger(board)
        wait_for(lambda: rhx.pulses, "the pulse")
        assert not rhx.is_stuck_in_settle("a-001")
    assert rhx.warnings == []


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ["True", "1000", "False", "0", "1000"]),
        ({"amp_settle_us": 0, "charge_recovery_us": 3000}, ["False", "0", "True", "3000", "3000"]),
    ],
)
def test_settle_and_charge_recovery_come_from_the_config_with_no_warning(rhx, keys, expected):
    left = {"prestimampsettle": 500, "poststimchargerecovon": 7000, "poststimchargerecovoff": 8000}
    left |= {"refractoryperiod": 8000, "pulsetrainperiod": 300}
    rhx.edit({f"a-000.{name}microseconds": str(value) for name, value in left.items()})
    rhx.edit({"a-000.enablechargerecovery": "True"})
    names = ["enableampsettle", "poststimampsettlemicroseconds", "enablechargerecovery"]
    names += ["poststimchargerecovoffmicroseconds", "refractoryperiodmicroseconds"]
    with closing(stimulator_settings(rhx, **keys).build()) as stimulator:
        assert [rhx.uploaded[f"a-000.{name}"] for name in names] == expected
        assert stimulator.refractory_period_s == float(expected[-1]) / 1e6
    assert rhx.warnings == []


def test_a_recording_restarts_once_on_opening_and_goes_on_after_closing(rhx):
    rhx.values["runmode"] = "Record"
    with open_board(rhx) as board:
        advance_until(board, lambda: board.time_s)
        assert rhx.starts == ["Record"]
    assert (rhx.starts, rhx.values["runmode"], rhx.warnings) == (["Record"] * 2, "Record", [])
    assert (rhx.uploaded["a-000.stimenabled"], rhx.crashed) == ("False", False)


def test_a_recording_survives_a_set_up_that_fails(rhx):
    rhx.values["runmode"] = "Record"
    with pytest.raises(DbsloopError, match=r"A-009.*Unrecognized parameter"):
        open_board(rhx, source_settings(rhx, channels=["A-009"]))
    assert (rhx.values["runmode"], rhx.uploaded["a-000.stimenabled"]) == ("Record", "False")


def test_a_recording_survives_a_value_that_rhx_rejects(rhx):
    rhx.values["runmode"], rhx.rejects = "Record", "a-000.shape"
    with pytest.raises(DbsloopError, match=r"A-000\.Shape, answered: The value is not valid"):
        stimulator_settings(rhx).build()
    assert (rhx.values["runmode"], rhx.uploaded["a-000.stimenabled"]) == ("Record", "False")


def test_no_answer_is_held_back_behind_another(rhx):
    with closing(stimulator_settings(rhx).build()) as stimulator:
        stimulator.idle()
        rhx.busy_s = 0.06  # so that a poll falls due, and is still unread at the trigger
        for _ in range(4):
            stimulator.prepare(WAVEFORMS)
            stimulator.play(WAVEFORMS, 0.0)
        rhx.busy_s = 0
    assert rhx.most_gets_in_a_read == 1


def test_a_busy_rhx_never_reads_a_query_behind_its_start(rhx):
    rhx.busy_s = 0.05
    source_settings(rhx).build().close()
    assert rhx.starts == ["Run"]


def test_a_trigger_to_a_stopped_rhx_is_not_recorded_as_delivered(rhx):
    with board_with_another_source(rhx) as board:
        assert trigger(board) == "delivered"
        board.settled.clear()
        rhx.values["runmode"] = "Stop"
        with suppress(DbsloopError):
            trigger(board)
        assert "delivered" not in [outcome for _, outcome, *_ in board.settled]
    assert len(rhx.pulses) == 1


def test_a_stop_right_before_the_trigger_is_noticed(rhx):
    with closing(stimulator_settings(rhx).build()) as stimulator:
        stimulator.prepare(WAVEFORMS)
        rhx.values["runmode"] = "Stop"
        with pytest.raises(DbsloopError, match="RHX was stopped during the run"):
            stimulator.play(WAVEFORMS, 0.0)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"runmode": "Stop"}, "RHX was stopped during the run"),
        ({AMPLITUDE: "255"}, r"FirstPhaseAmplitudeMicroAmps was changed from 50 to 255"),
    ],
)
def test_a_stop_or_an_edit_ends_the_run_between_pulses(rhx, edit, message):
    with open_board(rhx) as board:
        rhx.edit(edit)
        with pytest.raises(DbsloopError, match=message):
            advance_until(board, lambda: False)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({AMPLITUDE: "255"}, "was changed from 50 to 255"),
        ({"a-003.stimenabled": "True", "a-003.source": "KeyPressF8"}, "A-003 also stimulates"),
    ],
)
def test_an_edit_while_the_plant_was_stalled_is_found_before_the_next_pulse(rhx, edit, message):
    with closing(stimulator_settings(rhx).build()) as stimulator:
        stimulator.idle()
        rhx.edit(edit)
        time.sleep(1.05)  # the stall, which may as well be longer
        with pytest.raises(DbsloopError, match=message):
            stimulator.prepare(WAVEFORMS)


def test_each_pulse_at_the_compliance_limit_is_reported_once(rhx):
    def reports_of_one_pulse():
        trigger(board)
        wait_for(lambda: len(rhx.pulses) > len(reports), "the pulse")
        advance_until(board, lambda: board.time_s * RATE_HZ > rhx.pulses[-1][2] + 200)
        return sum(each.count for each in board.events.take() if each.name == "compliance_limit")

    reports = []
    with open_board(rhx) as board:
        for rhx.at_compliance_limit in (False, True, True, False):
            reports.append(reports_of_one_pulse())
    assert reports == [0, 1, 1, 0]


def test_a_press_of_the_key_in_rhx_is_one_foreign_pulse(rhx):
    with open_board(rhx) as board:
        advance_until(board, lambda: board.time_s)
        rhx.delay_s = 0.1  # the fake must not have sent those samples yet
        rhx.trigger("F8")
        advance_until(board, lambda: board.time_s * RATE_HZ > rhx.pulses[0][2] + 200)
        assert sum(each.count for each in board.events.take() if each.name == "foreign_pulse") == 1


@pytest.mark.parametrize("output", ["ANALOG-OUT-1", "ANALOG-OUT-8", "DIGITAL-OUT-16"])
def test_an_analog_or_digital_output_on_the_same_key_is_refused(rhx, output):
    rhx.edit({f"{output.lower()}.stimenabled": "True", f"{output.lower()}.source": "KeyPressF8"})
    with pytest.raises(InputError, match=f"{output} also stimulates on F8"):
        stimulator_settings(rhx).build()
    assert rhx.values["runmode"] == "Run"


@pytest.mark.parametrize("mode", ["synthetic", "playback"])
def test_rhx_without_hardware_drives_no_current_but_must_still_be_armed(rhx, mode):
    rhx.values[mode] = "True"
    with open_board(rhx) as board:
        assert (board.device.drives_current, board.needs_arming) == (False, True)
