from contextlib import closing

import pytest

import dbsloop as api
from dbs_plant.drivers.contracts import StimulatorContract
from dbs_plant.drivers.pulse_pal import PulsePalSettings
from dbs_protocol.errors import DbsloopError, InputError
from support.boards import BRIEF, ENDLESS
from support.fake_pulse_pal import REST, FakePulsePal
from support.shell import dbsloop, interrupt, recorded, started, wait_for

PULSE = ((0, ((6, -300), (20, 0), (180, 10))),)
OTHER = ((0, ((6, 600), (20, 0), (180, -20))),)


@pytest.fixture
def fake():
    with closing(FakePulsePal()) as fake:
        yield fake
    assert not fake.spoilt


@pytest.fixture
def settings(fake):
    return PulsePalSettings(port=fake.port, ma_per_volt=1, output=2)


class TestPulsePal(StimulatorContract):
    @pytest.fixture
    def played(self, fake):
        return lambda: [((output - 2, pieces),) for output, pieces in fake.trains]


def test_opening_overwrites_the_factory_trains_and_trigger_links(fake, settings):
    assert sum(ticks * steps for ticks, steps in fake.train(1)) > 0
    for parameters in fake.outputs.values():
        parameters |= {8: 50, 11: 9, 13: 1, 14: 1, 15: 1, 17: 40_000}
    with closing(settings.build()):
        for output, parameters in fake.outputs.items():
            assert fake.train(output) == ()
            assert not any(parameters[code] for code in (8, 11, 12, 13, 14, 15))
            assert parameters[17] == REST


def test_a_trigger_that_the_link_holds_up_is_not_reprogrammed_or_cut(fake, settings):
    fake.lag_s = 0.03
    with closing(settings.build()) as pal:
        for pulse in (PULSE, OTHER):
            pal.prepare(pulse)
            pal.play(pulse, 0)
    assert [pieces for _, pieces in fake.trains] == [PULSE[0][1], OTHER[0][1]]
    assert not fake.spoilt
    assert fake.train(2) == ()


def test_only_what_changes_is_sent(fake, settings):
    with closing(settings.build()) as pal:
        pal.prepare(PULSE)
        before = fake.parameters_set
        pal.prepare(PULSE)
        pal.prepare(OTHER)
        assert fake.parameters_set == before + 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda fake: setattr(fake, "mute", True), "did not answer"),
        (lambda fake: setattr(fake, "confirmation", 0), "did not confirm"),
        (FakePulsePal.close, "is lost"),
    ],
)
def test_a_failing_link_is_named_and_triggers_nothing(fake, settings, spoil, message):
    with closing(settings.build()) as pal:
        spoil(fake)
        with pytest.raises(DbsloopError, match=message):
            pal.prepare(PULSE)
    assert not fake.trains


def test_a_wrong_model_port_or_range_is_refused(fake, settings, tmp_path):
    with pytest.raises(InputError, match="max_amplitude_ma"):
        PulsePalSettings(port=fake.port, ma_per_volt=0.3).build()
    with pytest.raises(InputError, match="Cannot open"):
        PulsePalSettings(port=str(tmp_path / "absent"), ma_per_volt=1).build()
    fake.firmware = 5
    with pytest.raises(InputError, match="no Pulse Pal 2"):
        settings.build()
    assert not fake.parameters_set


def test_pulses_come_only_between_arm_and_stop(fake, tmp_path):
    arguments = ["run", "brainflow", *BRIEF, *ENDLESS, "--out", tmp_path, "--json"]
    for change in ("kind=pulse-pal", f"port={fake.port}", "ma_per_volt=1", "keep_armed=true"):
        arguments += ["--set", f"plant.stimulator.{change}"]
    arguments += ["--set", "plant.stimulator.onset_tolerance_us=5000"]
    with started(*arguments) as process:
        recorded(tmp_path, lambda run: len(run.samples) > run.rate_hz)
        assert not fake.trains
        dbsloop("arm")
        wait_for(lambda: len(fake.trains) >= 5, "pulses")
        dbsloop("stop")
        count, length = len(fake.trains), len(recorded(tmp_path).samples)
        recorded(tmp_path, lambda run: len(run.samples) > length + run.rate_hz / 2)
        summary = interrupt(process)
    assert len(fake.trains) == count == summary["commands"]["delivered"]
    for output, pieces in fake.trains:
        assert (output, len(pieces)) == (1, 3)
        assert sum(ticks * steps for ticks, steps in pieces) == 0
    run = api.load(tmp_path)
    levels_ma = [steps * 20 / 65536 for _, pieces in fake.trains for _, steps in pieces if steps]
    currents_ma = run.stimulation["current_ma"]
    assert levels_ma == pytest.approx(currents_ma[currents_ma != 0].tolist())
