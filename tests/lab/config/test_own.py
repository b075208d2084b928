"""Components that are in no package."""

import subprocess
import sys

import pytest

import dbsloop
from dbs_controller import StrategySettings
from support.shell import as_json
from support.shell import dbsloop as command

CLASSES = """
import numpy as np
from dbs_controller import *
from dbs_plant import Model, ModelSettings
from helper import CURRENT_MA

class Wave(Model):
    rate_hz, channels, truth, count = 200.0, ("x",), ("true_x",), 0
    def advance(self, drive):
        self.count += drive.samples
        block = np.cos(np.arange(self.count - drive.samples, self.count)[:, None] / 2)
        return block, block

class WaveSettings(ModelSettings):
    kind: str = "wave"
    def build(self, rate_hz, rng):
        return Wave()

class Sign(Estimator):
    frequency_hz, lock_s = 16.0, 0.0
    def step(self, sample):
        return complex(sample)
    def bridge(self):
        return 0j

class SignSettings(EstimatorSettings):
    kind: str = "sign"
    def build(self, sensing):
        return Sign()

class Peak(Strategy):
    def __init__(self, least):
        self.least = least
    def step(self, now):
        if now.may_stimulate and now.phase == 0 and now.amplitude > self.least:
            return Stimulus(now.earliest_s + 0.02, {0: [(1e-4, -CURRENT_MA), (1e-4, CURRENT_MA)]})

class PeakSettings(StrategySettings):
    kind: str = "peak"
    least: float = 0.9
    def build(self, context):
        return Peak(self.least)
"""
SCRIPT = """
import dbsloop
print("once")
dbsloop.register(WaveSettings), dbsloop.register(SignSettings)
config = {"duration_s": 1.0, "plant": {"model": {"kind": "wave"}}}
config["controller"] = {"baseline_s": 0.2, "budget_ms": 40, "estimator": {"kind": "sign"}}
config["controller"]["strategy"] = PeakSettings(least=0.8)
inline, real = (dbsloop.run(config, clock=each, out=each) for each in ("inline", "realtime"))
assert len(inline.commands) > 5 and real.summary["frames"]["sent"] == 200
assert dbsloop.verify("realtime").commands >= len(real.commands)
swept = dbsloop.sweep(config, {"controller.strategy.least": np.array([0.8])}, seeds=1, workers=2)
assert swept["commands.delivered"].tolist() == [len(inline.commands)], swept
compared = dbsloop.compare(config, seeds=1, workers=1)
assert compared["strategy"].tolist() == ["peak", "off", "matched sham"], compared
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "helper.py").write_text("CURRENT_MA = 0.5")
    (tmp_path / "mine.py").write_text(CLASSES + "open('ran', 'w')")
    return tmp_path


@pytest.mark.long
def test_a_script_with_no_guard_in_other_processes_and_in_the_studies(folder):
    (folder / "script.py").write_text(CLASSES + SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr


def test_a_file_at_the_command_line_and_no_code_runs_from_a_recording(folder):
    sets = [
        "plant.model.kind=wave",
        "controller.estimator.kind=sign",
        "controller.strategy.kind=peak",
    ]
    words = [word for each in sets for word in ("--set", each)]
    words += ["--clock", "lockstep", "--duration", 3, "--out", "run", "--plugin", "mine.py"]
    assert as_json("run", "self-tuning", *words, cwd=folder)["commands"]["delivered"] > 5
    (folder / "ran").unlink()
    command("report", "run", cwd=folder)
    assert "--plugin FILE.py" in command("verify", "run", cwd=folder, status=2).stderr
    assert len(dbsloop.load(folder / "run").commands)
    assert not (folder / "ran").exists()
    assert "Verified" in command("verify", "run", "--plugin", "mine.py", cwd=folder).stdout


def test_a_fault_in_the_file_is_named_by_its_line(folder):
    (folder / "bad.py").write_text("x = 1\n1 / 0")
    said = command("run", "default", "--plugin", "bad.py", cwd=folder, status=2).stderr
    assert "bad.py, line 2: ZeroDivisionError" in said


def test_what_cannot_be_registered():
    class Nameless(StrategySettings):
        kind: str = "off"

    for settings, words in ((Nameless, "a name of its own"), (int, "not a subclass")):
        with pytest.raises(dbsloop.InputError, match=words):
            dbsloop.register(settings)
