import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from dbsloop import InputError
from dbsloop.cli import app
from dbsloop.studies.jobs import Pool
from dbsloop.validation.reproduce import guevara, orieux, zimet
from dbsloop.validation.reproduce.sheet import Sheet
from dbsloop.validation.return_times.closed_form import x_nullcline


@pytest.fixture
def sheet():
    return Sheet(Pool(1), quick=True)


def verdicts(sheet):
    return [claim.verdict for claim in sheet.claims]


def reproduce(*words):
    return CliRunner().invoke(app, ["reproduce", *map(str, words)], catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("printed", "near", "far"),
    [("0.15", 0.1566, 0.161), ("0.160", 0.1609, 0.1637), ("-0.0544", -0.05446, 0.0544)],
)
def test_a_number_is_judged_by_its_printed_digits(sheet, printed, near, far):
    sheet.digits("near", printed, near)
    sheet.digits("far", printed, far)
    assert verdicts(sheet) == ["agrees", "differs"]


def test_an_angle_is_judged_round_the_circle(sheet):
    sheet.angle("either side of 0", 0.02, [0.1, math.tau - 0.12], 0.05, "")
    sheet.angle("6% of a large angle", 5.0, [5.3], 0.25, "")
    sheet.angle("twice a small angle", 0.1, [0.2], 0.25, "")
    assert verdicts(sheet) == ["agrees", "differs", "agrees"]


def test_one_row_off_the_ridge_is_not_hidden_by_the_others(sheet):
    xs, ys = np.arange(-20, 21) / 10, np.arange(2, 11) / 10
    times = -np.abs(x_nullcline(xs, 0.3) - ys[:, None]) - 10 * (np.abs(xs) > 1)
    found = SimpleNamespace(xs=xs, ys=ys, simulated=times, experiment=SimpleNamespace(coupling=0.3))
    guevara._judge_rows(sheet, "on it", "", guevara._ridge_offsets(found))
    times[4, 26] = 1
    guevara._judge_rows(sheet, "one off", "", guevara._ridge_offsets(found))
    assert verdicts(sheet) == ["agrees", "differs"]


def test_a_scan_is_run_plotted_and_judged(sheet, monkeypatch):
    monkeypatch.setattr(orieux, "_PERIODS", (1.1,))
    monkeypatch.setattr(orieux, "_INPUT_CYCLES", 45)
    monkeypatch.setattr(sheet, "pick", lambda quick, full: quick[-1:])
    orieux._distractor(sheet)
    assert verdicts(sheet) == ["agrees"]
    assert len(sheet.plots) == 2


def test_every_output_has_the_criterion_beside_the_verdict(tmp_path, monkeypatch):
    """Table 1 of Zimet et al. 2025, whose fit is a tenth under its calculated exponent."""
    monkeypatch.setattr(zimet, "_TABLES", (("sinusoidal", 2, ((0.5, "0.126", "0.114"),)),))
    monkeypatch.setattr(zimet, "reproduce", zimet._tables)
    rows = json.loads(reproduce("zimet", "--quick", "--json", "--out", tmp_path))["zimet"]
    assert [row["verdict"] for row in rows] == ["agrees", "differs", "ours only"]
    assert list(rows[0]) == ["what", "paper", "ours", "criterion", "verdict"]
    assert "| within 0.001, its last digit | differs |" in (tmp_path / "results.md").read_text(
        "utf-8"
    )
    assert "within 0.001, its last digit" in (tmp_path / "zimet.html").read_text("utf-8")


def test_an_unknown_paper_is_named():
    with pytest.raises(InputError, match="Did you mean 'zimet'"):
        reproduce("zimmet")
