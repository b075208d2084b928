import json
import os
import runpy
import tomllib
from contextlib import closing

import pytest

from dbs_plant.board.rig import Board
from dbs_plant.drivers.contracts import SourceContract, StimulatorContract
from dbs_plant.drivers.emulated import EmulatedSettings
from dbs_plant.rig import Session
from dbs_plant.settings import PlantSettings
from support.boards import assert_locked_and_balanced, run_until_it_has_pulsed
from support.paths import ROOT

EXAMPLE = ROOT / "examples" / "driver"
example = runpy.run_path(str(EXAMPLE / "example_driver.py"), run_name="example_driver")


def logged(path):
    return [
        tuple((channel, tuple(map(tuple, pieces))) for channel, pieces in json.loads(line))
        for line in path.read_text().splitlines()
    ]


class TestEmulated(StimulatorContract):
    @pytest.fixture
    def settings(self):
        return EmulatedSettings()


class TestSine(SourceContract):
    @pytest.fixture
    def settings(self):
        return example["SineSettings"]()


class TestLogbook(StimulatorContract):
    @pytest.fixture
    def settings(self, tmp_path):
        return example["LogbookSettings"](path=str(tmp_path / "log"))

    @pytest.fixture
    def played(self, tmp_path):
        return lambda: logged(tmp_path / "log")


def test_a_model_in_place_of_a_source_loses_nothing_before_the_stream_begins():
    settings = PlantSettings(model={"kind": "test-signal"})
    with closing(Board(settings, Session(realtime=True))) as board:
        board.idle()
        (block,) = board.advance(0.0)
    assert memoryview(block.samples).cast("d")[0] == 1  # the cosine's peak, at time 0


def test_the_example_is_found_by_entry_point_and_runs_by_config_alone(tmp_path):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    installed = tmp_path / "example_driver-0.1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {project['name']}\nVersion: 0.1.0\n")
    (installed / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n{kind} = {target}\n"
            for group, points in project["entry-points"].items()
            for kind, target in points.items()
        )
    )
    log, paths = tmp_path / "log", [tmp_path, EXAMPLE, os.environ.get("PYTHONPATH")]
    # The one run whose three processes all start cold, as a user's do.
    summary = run_until_it_has_pulsed(
        tmp_path / "run",
        EXAMPLE / "rig.toml",
        *("--set", f"plant.stimulator.path={log}"),
        *("--set", "plant.stimulator.onset_tolerance_us=5000"),
        cold=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, paths)))},
    )
    assert_locked_and_balanced(summary)
    assert len(logged(log)) == summary["commands"]["delivered"]
