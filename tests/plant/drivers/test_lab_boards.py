"""Open Ephys, Intan RHX, a trigger box and an NI card, each against a fake of its wire format."""

import itertools
import json
import os
import sys
from contextlib import closing

import numpy as np
import pytest
import tomli_w
from serial import Serial

import dbsloop as api
from dbs_plant.drivers.contracts import SourceContract, StimulatorContract
from dbs_plant.drivers.intan.source import IntanSourceSettings
from dbs_plant.drivers.intan.stimulator import IntanStimulatorSettings
from dbs_plant.drivers.ni_daqmx import NiDaqmxSettings
from dbs_plant.drivers.open_ephys import OpenEphysSettings
from dbs_plant.drivers.ttl import TtlSettings
from dbs_protocol import DbsloopError, InputError
from dbs_protocol.transport.link import LinkSettings
from dbsloop.session import remote
from dbsloop.session.processes import private_endpoint
from support import fake_rhx
from support.fake_open_ephys import FakeOpenEphys
from support.fake_trigger_box import FakeTriggerBox
from support.paths import ROOT
from support.runs import onsets
from support.shell import dbsloop, free_endpoint, interrupt, recorded, started, wait_for

PULSE = {"current_ma": -0.05, "width_us": 100}
LOPSIDED = {"current_ma": -0.06, "width_us": 200, "recharge_gap_us": 50, "recharge_width_us": 600}


@pytest.fixture
def rhx():
    with closing(fake_rhx.FakeRhx()) as fake:
        yield fake


@pytest.fixture
def gui():
    with closing(FakeOpenEphys()) as fake:
        yield fake


@pytest.fixture
def box():
    with closing(FakeTriggerBox()) as fake:
        yield fake
    assert fake.lines == 0
    assert fake.bytes_seen <= {0, 4}


@pytest.fixture
def modem_lines(monkeypatch):
    """Each level that pyserial gives to DTR or RTS. A pseudo-terminal has no such lines."""
    levels = []
    monkeypatch.setattr(Serial, "_update_dtr_state", lambda port: levels.append(("DTR", port.dtr)))
    monkeypatch.setattr(Serial, "_update_rts_state", lambda port: levels.append(("RTS", port.rts)))
    return levels


@pytest.fixture
def card(tmp_path, monkeypatch):
    """It gives what has come out so far."""

    def notes():
        return list(map(json.loads, log.read_text().splitlines()))

    log, folder = tmp_path / "ni.log", ROOT / "tests" / "support" / "fake_ni"
    log.touch()
    monkeypatch.setenv("FAKE_NI_LOG", str(log))
    monkeypatch.setenv("PYTHONPATH", str(folder), os.pathsep)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "nidaqmx", raising=False)
    yield lambda: [each for each in notes() if "volts" in each]
    assert not any(each.get("cut") or any(each["held"]) for each in notes())


def ports(rhx):
    return {"command_port": rhx.command_port, "waveform_port": rhx.waveform_port}


class TestOpenEphys(SourceContract):
    @pytest.fixture
    def settings(self, gui):
        return OpenEphysSettings(port=gui.port, channels=("ADC1", 1), wait_s=30)

    def test_channels_units_and_the_heartbeat(self, source, gui):
        assert (source.channels, source.units) == (("ADC1", "CH8"), ("V", "µV"))
        assert wait_for(source.read, "samples").values[0].tolist() == [32, 7]
        assert wait_for(lambda: source.read() and gui.beats, "a beat")[0]["type"] == "heartbeat"

    def test_a_dropped_message_costs_only_its_channel(self, source, gui):
        gui.dropping = "CH8"

        def spoilt():
            samples = source.read()
            return samples and np.isnan(samples.values[-1, 1]) and samples

        assert wait_for(spoilt, "the drop").values[-1, 0] == 32


def test_open_ephys_channels_without_names_get_no_units():
    with (
        closing(FakeOpenEphys(sends_names=False)) as gui,
        closing(OpenEphysSettings(port=gui.port, wait_s=30).build()) as source,
    ):
        assert (source.channels, source.units) == (("CH5", "CH8", "CH33"), ())


class TestIntanSource(SourceContract):
    @pytest.fixture
    def settings(self, rhx):
        return IntanSourceSettings(channels=("a-003", "A-002"), **ports(rhx))

    def test_channels_come_in_the_order_asked_for_and_in_microvolts(self, source):
        assert wait_for(source.read, "samples").values[0] == pytest.approx([585, 390])


class TestIntanStimulator(StimulatorContract):
    @pytest.fixture
    def settings(self, rhx):
        return IntanStimulatorSettings(command_port=rhx.command_port, pulse=LOPSIDED)

    @pytest.fixture
    def played(self, rhx):
        return lambda: [((0, waveform),) for _, waveform, _ in rhx.pulses]

    def test_its_key_does_nothing_once_it_is_closed(self, settings, rhx):
        settings.build().close()
        rhx.values["runmode"] = "Run"
        rhx.trigger("F8")
        assert not rhx.pulses

    def test_what_could_pass_the_limits_is_refused(self, settings, rhx):
        rhx.values |= {"a-002.stimenabled": "True", "a-002.source": "KeyPressF8"}
        with pytest.raises(InputError, match="A-002 also stimulates on F8"):
            settings.build()
        rhx.values |= {"a-002.stimenabled": "False", "a-000.secondphaseamplitudemicroamps": "0"}
        rhx.deaf_to = "a-000.secondphaseamplitudemicroamps"
        with pytest.raises(DbsloopError, match="did not take 20"):
            settings.build()
        assert rhx.uploaded["a-000.stimenabled"] == "False"
        with pytest.raises(InputError, match="at most 255 µA"):
            IntanStimulatorSettings(**dict(settings) | {"pulse": PULSE | {"current_ma": 1}}).build()


class TestTtl(StimulatorContract):
    @pytest.fixture
    def settings(self, box):
        return TtlSettings(port=box.port, pulse=LOPSIDED, code=4, start_s=0)

    @pytest.fixture
    def played(self, box):
        return lambda: [((0, ((200, -60), (50, 0), (600, 20))),)] * len(box.edges_s)

    def test_opening_the_port_lowers_dtr_and_rts(self, settings, modem_lines):
        settings.build().close()
        assert modem_lines == [("DTR", False), ("RTS", False)]

    def test_dtr_can_be_raised_for_a_box_that_needs_it(self, settings, modem_lines):
        TtlSettings(**dict(settings) | {"dtr": True}).build().close()
        assert modem_lines == [("DTR", True), ("RTS", False)]


class TestNiDaqmx(StimulatorContract):
    @pytest.fixture
    def settings(self, card):
        return NiDaqmxSettings(ma_per_volt=1, rate_hz=30_000)

    @pytest.fixture
    def played(self, card):
        def waveform(volts):
            steps = np.trim_zeros(np.rint(np.array(volts) * 32768 / 10).astype(int), "b")
            return tuple(
                (len(list(run)), level) for level, run in itertools.groupby(steps.tolist())
            )

        return lambda: [((0, waveform(each["volts"][0])),) for each in card()]

    @pytest.mark.parametrize(
        ("outputs", "written", "used"),
        [
            (("Dev1/ao0",), {}, 16),
            (("Dev1/ao0",), {"bits": 12}, 12),
            (("Dev2/ao0",), {}, 12),
            (("Dev2/ao0",), {"bits": 16}, 12),
            (("Dev1/ao0",), {"range_v": 7}, 16),  # the card has only ±10 V
        ],
    )
    def test_its_steps_are_never_finer_than_those_of_the_card(self, card, outputs, written, used):
        with closing(NiDaqmxSettings(ma_per_volt=1, outputs=outputs, **written).build()) as output:
            assert output.step_ma == 20 / 2**used

    def test_an_error_keeps_the_property_and_its_range(self, card):
        with pytest.raises(InputError, match=r"DAQmx_SampClk_Rate\. Maximum Value: 1000000\. "):
            NiDaqmxSettings(ma_per_volt=1, rate_hz=2e6).build()

    def test_its_ticks_are_those_of_the_rate_that_the_card_can_make(self, stimulator):
        assert stimulator.tick_hz == 29_985


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda port: OpenEphysSettings(port=port, wait_s=0.1), "sent no samples"),
        (lambda port: IntanSourceSettings(command_port=port), "press Connect"),
        (lambda _: TtlSettings(port="/nonexistent", pulse=PULSE), "Cannot open the trigger box"),
        (lambda _: NiDaqmxSettings(ma_per_volt=1, outputs=("Dev9/ao0",)), "does not exist"),
        (lambda _: NiDaqmxSettings(ma_per_volt=0.1), "max_amplitude_ma"),
    ],
)
def test_what_is_absent_is_named(card, settings, message):
    with pytest.raises(InputError, match=message):
        settings(int(free_endpoint().rpartition(":")[2])).build()


def test_any_pulse_but_the_declared_one_is_refused_at_the_handshake(box):
    ttl = {"kind": "ttl", "port": box.port, "pulse": LOPSIDED, "code": 4, "start_s": 0}
    with pytest.raises(InputError, match=r"plays only -0\.06 mA for 200 µs, 0 mA for 50 µs"):
        api.run("vulnerable-phase", {"plant.stimulator": ttl}, duration_s=1)
    assert not box.edges_s


PAIRS = [("intan", "intan"), ("intan", "ni-daqmx"), ("open-ephys", "ttl")]
if os.environ.get("DBSLOOP_ALL_PAIRS"):
    PAIRS += [("intan", "ttl"), ("open-ephys", "ni-daqmx"), ("open-ephys", "intan")]


@pytest.mark.long
@pytest.mark.parametrize(("source", "stimulator"), PAIRS)
def test_a_source_drives_locked_pulses_through_a_stimulator(request, tmp_path, source, stimulator):
    def fake(kind):
        names = {"intan": "rhx", "open-ephys": "gui", "ttl": "box", "ni-daqmx": "card"}
        return request.getfixturevalue(names[kind])

    def errors_deg(pulses_s):
        return abs(np.angle(np.exp(2j * np.pi * 20 * (np.array(pulses_s) - sender.start_s)), True))

    sender, output = fake(source), fake(stimulator)
    if source == "intan":
        sensing = ports(sender) | {"channels": ["A-001"], "latency_ms": fake_rhx.LATENCY_MS}
    else:
        sensing = {"port": sender.port, "wait_s": 30}
    keys, times_s = {
        "intan": lambda: (
            {
                "command_port": output.command_port,
                "pulse": PULSE,
                "delay_ms": 3 * (source != "intan"),
            },
            lambda: [output.start_s + first / fake_rhx.RATE_HZ for *_, first in output.pulses],
        ),
        "ttl": lambda: (
            {"port": output.port, "pulse": PULSE, "code": 4, "start_s": 0},
            lambda: output.edges_s,
        ),
        "ni-daqmx": lambda: ({"ma_per_volt": 1}, lambda: [each["start_s"] for each in output()]),
    }[stimulator]()
    # A busy host is late more often. That costs pulses, which this waits for.
    patient = {"kind": stimulator, "keep_armed": True, "onset_tolerance_us": 2000}
    config = {
        "extends": source,
        "link": {"endpoint": private_endpoint()},
        "plant": {"source": sensing | {"listen_s": 0.2}, "stimulator": keys | patient},
        "controller": {"baseline_s": 1, "budget_ms": 8},
    }
    (tmp_path / "rig.toml").write_text(tomli_w.dumps(config))
    options = ["--duration", "inf", "--out", tmp_path / "run", "--json"]
    with started("run", tmp_path / "rig.toml", *options) as process:
        recorded(tmp_path / "run", lambda run: run.duration_s > 1.2)
        assert not times_s()
        remote.arm(LinkSettings(**config["link"]))
        recorded(tmp_path / "run", lambda run: len(onsets(run)) >= 25)
        # The fakes' own threads can be held up, and then note a pulse too late.
        wait_for(lambda: np.median(errors_deg(times_s()[-16:])) < 20, "pulses at the peaks")
        summary = interrupt(process)
    delivered, uncertain = (summary["commands"][each] for each in ("delivered", "uncertain"))
    assert summary["net_charge_nc"] == 0
    wait_for(lambda: 0 <= len(times_s()) - delivered <= uncertain, "the last pulse")
    if source != stimulator:
        assert not uncertain
        return
    # This source sees each pulse. One that a held-up fake shows too late counts as uncertain.
    run = api.load(tmp_path / "run")
    true_s = np.array([first for *_, first in output.pulses]) / fake_rhx.RATE_HZ
    seen = np.round(np.subtract.outer(run.stimulation["start_s"][::2], true_s) * fake_rhx.RATE_HZ)
    assert np.unique(seen, return_counts=True)[1].max() >= delivered > uncertain
    assert run.model["delay_ms"] > 2
    dbsloop("verify", tmp_path / "run")
