import csv
import json

import pytest
from typer.testing import CliRunner

from dbsloop import InputError
from dbsloop.cli import app
from dbsloop.studies.scoreboard import plants

# Few samples make short runs.
QUICK = ("--cycles", 120, "--workers", 1, "--set", "plant.rate_hz=220")
QUICK += ("--set", "plant.block_size=2")


def scoreboard(folder, *words, status=0):
    words = ["scoreboard", *words, *QUICK, "--out", folder]
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status
    return result.stdout


@pytest.mark.long
def test_a_strategy_is_scored_beside_the_controls(tmp_path):
    printed = scoreboard(tmp_path, "--plant", "stn-gpe-cycle", "--seeds", 1, "--json")
    scores = {line["strategy"]: line for line in json.loads(printed)["scores"]}
    assert list(scores) == ["self-tuning", "best fixed phase", "continuous", "threshold", "sham"]
    ours, fixed, sham = (scores[name] for name in ("self-tuning", "best fixed phase", "sham"))
    assert ours["suppression"] > fixed["suppression"] > 1.5 > sham["suppression"]
    assert 0 < ours["benefit_cycles"] < 50
    assert sham["benefit_cycles"] is None
    assert sham["energy_ma2_s"] == pytest.approx(ours["energy_ma2_s"], rel=0.3)
    assert "best fixed phase" in (tmp_path / "report.html").read_text()


def test_no_stimulation_scores_as_the_same_plant_with_the_same_noise(tmp_path):
    (tmp_path / "mine.toml").write_text('[controller.strategy]\nkind = "off"')
    printed = scoreboard(tmp_path / "out", tmp_path / "mine.toml", "--random", 3, "--no-controls")
    assert "worst SD ratio" in printed
    rows = list(csv.DictReader((tmp_path / "out" / "scoreboard.csv").read_text().splitlines()))
    assert [float(row["paired_sd_ratio"]) for row in rows] == pytest.approx([1, 1, 1])


def test_a_run_that_fails_is_named_and_fails_the_command(tmp_path):
    words = ("--plant", "loopback", "--seeds", 1, "--no-controls")
    assert "needs a simulated plant" in scoreboard(tmp_path, *words, status=1)
    with pytest.raises(InputError, match="neither a preset nor a file"):
        scoreboard(tmp_path / "other", "--plant", "tremmor")


def test_random_plants_span_their_ranges():
    models = [plants.drawn(number, False)[1].plant.model for number in range(40)]
    frequencies_hz = [model.speed / model.circuit().cycle_s for model in models]
    assert 3 <= min(frequencies_hz) < 5 < 30 < max(frequencies_hz) <= 40
    delays = [model.delay_ms * hz / 1e3 for model, hz in zip(models, frequencies_hz, strict=True)]
    assert 0 <= min(delays) < 0.3 < 1.7 < max(delays) <= 2
    gains = [model.input_per_ma for model in models[::5]]
    assert min(gains) < 0 < max(gains)
    assert plants.drawn(7, False) == plants.drawn(7, False)
