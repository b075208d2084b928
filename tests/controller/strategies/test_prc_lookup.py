"""Designed stimuli through the loop."""

import shutil

import numpy as np
import pytest

import dbsloop
from dbs_protocol.wire.table import StimulusTable
from dbsloop.config import load_config
from dbsloop.design.desync import lyapunov
from dbsloop.design.prc.sources import load_prc
from dbsloop.design.settings import DesyncDesign
from dbsloop.design.tables import design_table
from dbsloop.runs.verify import verify
from dbsloop.session.runner import execute
from support.devices import Feeder

SMALL = {"design.u_max": [2.5], "design.phases": 16, "duration_s": 2.5, "clock": "inline"}
PROBED = {"plant.block_size": 40, "clock": "inline", "duration_s": 30}


def order(overrides):
    return dbsloop.run("prc-lookup", SMALL | overrides).truth["true_order"][5000:].mean()


def test_it_desynchronizes_only_if_it_allows_for_the_delay(tmp_path):
    run = dbsloop.run("prc-lookup", SMALL, out=tmp_path / "run")
    assert run.summary["order_parameter"]["baseline"] > 0.85
    assert run.truth["true_order"][5000:].mean() < 0.65
    assert run.summary["net_charge_nc"] == 0
    assert len(run.spikes["time_s"]) == pytest.approx(100 * 84.4 * 2.5, rel=0.1)
    assert order({"design.phases": 1}) > 0.75
    # The folder has its own copy of the table.
    assert verify(shutil.move(run.folder, tmp_path / "moved"))[1] == len(run.commands)


@pytest.mark.parametrize(("budget_ms", "entry"), [(0, 0), (5, 1), (15, 3)])
@pytest.mark.parametrize(("cap_ma", "cap"), [(None, 2.0), (0.3, 1.0)])
def test_the_entry_is_the_one_for_the_real_onset(tmp_path, budget_ms, entry, cap_ma, cap):
    rows = [[(top * (k + 1) / 10, -top * (k + 1) / 10) for k in range(10)] for top in (1.0, 2.0)]
    table = StimulusTable(period=10, duration=1, balanced=True, caps=(1, 2), waveforms=rows)
    table.write(tmp_path / "t.json")
    strategy = {"kind": "prc-lookup", "path": tmp_path / "t.json", "threshold": 0.5}
    estimator = {"kind": "linear-oscillator"}
    config = {"baseline_s": 0, "budget_ms": budget_ms, "estimator": estimator}
    fed = Feeder(config | {"strategy": strategy | {"max_current_ma": cap_ma}})
    commands = fed.feed((np.arange(500) % 50 == 0) + 1e-3 * np.sin(np.arange(500)))
    assert len(commands) > 3
    for command in commands:
        assert command.onset % 50_000 == 1000 * budget_ms
        assert command.waveforms[0][1][0] == (2500, round(cap * (entry + 1) / 10 / 5 * 1000))


def test_a_prc_measured_through_the_loop_gives_a_good_design(tmp_path):
    execute(load_config("prc-probe", PROBED), tmp_path)

    def score(source):
        table = design_table(DesyncDesign(prc=source, beta=9, u_max=(1.5,), phases=1))
        return lyapunov(load_prc("reduced-hh", None), table.waveforms[0][0])

    assert score(str(tmp_path)) >= 0.8 * score("reduced-hh")


def test_the_control_lets_a_slow_input_lock_and_amplify():
    """Independently computed: 0.99 and 2.74 with the control, 0.28 and 1.14 without."""
    on, off = (
        dbsloop.run("coherence", changes, clock="inline").summary["coherence"]
        for changes in ({}, {"controller.strategy.kind": "off"})
    )
    assert on["synchronization_index"] == pytest.approx(0.99, abs=0.05)
    assert on["amplification"] == pytest.approx(2.74, abs=0.2)
    assert off["synchronization_index"] < 0.4
    assert off["amplification"] == pytest.approx(1.14, abs=0.2)


@pytest.mark.parametrize(
    ("kind", "period"), [("hh", 14.638), ("inhibitory", 34.047), ("reduced-hh", 11.846)]
)
def test_the_simulation_has_the_equations_period(kind, period):
    model = {"size": 1, "noise": 0, "equations": {"kind": kind}}
    run = dbsloop.run("prc-probe", {"plant.model": model}, clock="inline", duration_s=0.3)
    assert 1e3 * np.diff(run.spikes["time_s"]).mean() == pytest.approx(period, abs=0.01)
