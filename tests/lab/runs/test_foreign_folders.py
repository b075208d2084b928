"""A folder from someone else cannot redirect a write, run code or put a formula in a CSV file."""

import csv
import errno
import os
import shutil
import subprocess
import sys

import pytest

import dbsloop
from dbsloop.runs.export.csv_files import export_csv
from dbsloop.studies.trial import write_csv
from support.shell import dbsloop as command

ORIGINAL = "a file of the user's"
FORMULA = "a\r=1+1"
SCAN = {
    "plant.model": {"kind": "beta-bursts", "frequency_hz": 9},
    "plant.rate_hz": 150,
    "controller.baseline_s": 4,
    "experiment": {
        "block_s": 1.5,
        "rest_s": 0.4,
        "repeats": 2,
        "conditions": [{"phases": 6}, {"control": "none", "name": FORMULA}],
    },
    "subject": FORMULA,
}
SWEEP = ("sweep", "default", "--grid", "plant.model.size=10", "--seeds", 1, "--duration", 0.5)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return dbsloop.run("phase-scan", SCAN, clock="inline", out=tmp_path_factory.mktemp("scan"))


@pytest.fixture
def folder(scan, tmp_path):
    return shutil.copytree(scan.folder, tmp_path / "run")


@pytest.fixture
def outside(tmp_path):
    """A folder of the user's, in which nothing may change."""
    (path := tmp_path / "outside").mkdir()
    (path / "file").write_text(ORIGINAL)
    return path


def contents(folder):
    return {path.name: path.read_text(errors="replace")[:100] for path in folder.iterdir()}


def plant_link(path, target, link=os.symlink):
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    link(target, path)


def cells(path):
    with path.open(encoding="utf-8", newline="") as file:
        return [cell for row in csv.reader(file) for cell in row]


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (["report"], ["report.html", "summary.json", "blocks.csv"]),
        (["export"], ["samples.csv", "estimates.csv", "stimulation.csv", "about.csv"]),
        (["export", "--format", "nwb"], ["run.nwb"]),
        (["export", "--format", "fif"], ["run_raw.fif"]),
        (["export", "--format", "svg"], ["figures/signal.svg"]),
    ],
    ids=["report", "csv", "nwb", "fif", "svg"],
)
def test_an_output_replaces_a_symbolic_link(words, names, folder, outside):
    for name in names:
        plant_link(folder / name, outside / "file")
    command(*words, folder)
    assert contents(outside) == {"file": ORIGINAL}
    assert all((folder / name).is_file() and not (folder / name).is_symlink() for name in names)
    assert not list(folder.rglob(".*"))


def test_report_writes_through_neither_a_hard_link_nor_a_dangling_link(folder, outside):
    plant_link(folder / "report.html", outside / "file", os.link)
    plant_link(folder / "confirm.toml", outside / "new")
    command("report", folder)
    assert contents(outside) == {"file": ORIGINAL}
    assert "best phase" in (folder / "confirm.toml").read_text()


def test_a_linked_subfolder_is_refused(folder, outside):
    plant_link(folder / "figures", outside)
    assert "is a link" in command("export", folder, "--format", "svg", status=2).stderr
    assert contents(outside) == {"file": ORIGINAL}


def test_a_failed_export_keeps_the_previous_file(scan, tmp_path, monkeypatch):
    whole = type(scan).parts

    def parts(run):
        yield from whole(run)
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "samples.csv").write_text(ORIGINAL)
    monkeypatch.setattr(type(scan), "parts", parts)
    with pytest.raises(dbsloop.DbsloopError, match="No space left"):
        export_csv(scan, tmp_path)
    assert contents(tmp_path) == {"samples.csv": ORIGINAL}


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (("analyse", "run"), "summary.json"),
        (("run", "default", "--clock", "inline", "--duration", 0.5), "report.html"),
        (("design", "desync", "--prc", "sniper", "--beta", 1, "--phases", 1), "table.json"),
        (SWEEP, "sweep.csv"),
    ],
    ids=["analyse", "run", "design", "sweep"],
)
def test_a_dangling_link_takes_up_its_name_in_an_output_folder(words, name, folder, outside):
    plant_link(folder.parent / "out" / name, outside / "new")
    said = command(*words, "--out", "out", cwd=folder.parent, status=2).stderr
    assert f"already has a {name}" in said
    assert contents(outside) == {"file": ORIGINAL}


def test_a_resumed_sweep_writes_through_no_link(tmp_path, outside):
    words = (*SWEEP, "--workers", 1, "--out", out := tmp_path / "sweep")
    command(*words)
    plan = (out / "progress.jsonl").read_text().partition("\n")[0]
    (journal := tmp_path / "journal").write_text(plan)
    plant_link(out / "progress.jsonl", journal)
    for name in ("sweep.csv", "report.html"):
        plant_link(out / name, outside / "file")
    command(*words)
    assert (journal.read_text(), contents(outside)) == (plan, {"file": ORIGINAL})
    assert len((out / "progress.jsonl").read_text().splitlines()) == 2


def test_a_study_s_workers_import_nothing_from_the_working_directory(tmp_path):
    # It needs a new interpreter: the workers of a forked command inherit the launcher's -P flag.
    (script := tmp_path / "script.py").write_text(
        "from dbsloop.studies.jobs import Job, Pool\n"
        "print(Pool(workers=2).gather({0: Job(abs, (-1,))}, 'test'))"
    )
    (theirs := tmp_path / "theirs").mkdir()
    (theirs / "pickle.py").write_text("open('ran', 'w').close()")
    done = subprocess.run([sys.executable, script], cwd=theirs, capture_output=True, text=True)
    assert not (theirs / "ran").exists()
    assert done.stdout == "{0: 1}\n", done.stderr


def test_a_carriage_return_in_a_name_starts_no_new_row(scan, tmp_path):
    export_csv(scan, tmp_path)
    assert FORMULA in cells(tmp_path / "about.csv")
    assert FORMULA in cells(scan.folder / "blocks.csv")


@pytest.mark.parametrize("text", [FORMULA, "a\n=1+1", "a;=1+1", "a\t=1+1", 'a",=1+1'])
def test_a_study_s_table_quotes_text_with_any_separator(text, tmp_path):
    write_csv(path := tmp_path / "a.csv", [{text: text, "number": -1.5, "error": "\r=1+1"}], ())
    assert cells(path) == [text, "number", "error", text, "-1.5", "'\r=1+1"]
    assert path.read_bytes().startswith(b'"a')
