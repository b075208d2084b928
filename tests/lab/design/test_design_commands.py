import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from dbs_protocol.errors import InputError
from dbs_protocol.wire.table import StimulusTable
from dbsloop.cli.design import design
from support.paths import SAMPLES


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(design, line.split(), catch_exceptions=False).stdout


def test_a_reduced_models_file_gives_the_published_exponent():
    """Table 4 of Zimet et al. 2025."""
    assert "11.846" in run("reduce --model reduced-hh --out cell")
    line = "desync --prc cell/prc.csv --beta 9 --u-max 1.5 --u-max 0.5 --unbalanced --phases 2"
    figures = json.loads(run(f"{line} --json"))
    assert figures["lyapunov"] == pytest.approx(0.172, rel=0.02)
    assert StimulusTable.read(Path(figures["out"], "table.json")).caps == (1.5, 0.5)


def test_a_design_is_never_overwritten():
    """docs/design.md promises it."""
    line = "shift --model inhibitory --duration 0.9 --out mine"
    assert "on the full model" in run(line)
    with pytest.raises(InputError, match="never overwritten"):
        run(line)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("desync --prc snipper --beta 2", "Did you mean 'sniper'"),
        ("desync --prc sniper --beta nan", "--beta"),
        ("desync --prc sniper --beta inf", "--u-max"),
        ("desync --prc sniper --beta 2 --u-max -1", "--u-max"),
        ("shift --model hh --duration 0", "--duration"),
        ("reduce --model nothing", "unknown kind"),
        ("reduce --model absent.py:Cell", "not a file"),
        ("reduce --model mine.py:Cell", "no subclass"),
    ],
)
def test_bad_input(own_models, line, message):
    """docs/design.md promises an input error, and no folder is left."""
    with pytest.raises(InputError, match=message):
        run(line)
    assert not Path("runs").exists()


def test_a_version_1_table_opens_whole():
    """The stored file is the format's first version. It must never be regenerated."""
    path = SAMPLES / "table-v1.json"
    assert StimulusTable.read(path).model_dump(mode="json") == json.loads(path.read_text())
