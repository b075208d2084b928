"""A file that `[design]` names is run as Python, but never unannounced."""

import json

import pytest

import dbsloop
from support.shell import dbsloop as command

MARK = "The file is running."
NOTICE = "Running {} as Python code"


@pytest.fixture
def model_file(own_models):
    own_models.write_text(f"import sys\nprint({MARK!r}, file=sys.stderr)\n{own_models.read_text()}")
    return own_models


def test_run_announces_the_file_first_and_its_folder_never_runs_it(model_file, tmp_path):
    config, out = tmp_path / "theirs.toml", tmp_path / "run"
    design = f'prc = "{model_file}:Clock"\nu_max = [0.5]\nphases = 1'
    config.write_text(f'extends = "prc-lookup"\n[design]\n{design}')
    done = command("run", config, "--clock", "inline", "--duration", 0.5, "--out", out, "--json")
    assert json.loads(done.stdout)["out"] == str(out)
    before, mark, _ = done.stderr.partition(MARK)
    assert mark
    assert NOTICE.format(model_file) in before

    model_file.write_text(model_file.read_text() + "\n")  # The cached table is now out of date.
    for name in ("report", "verify", "export"):
        assert MARK not in command(name, out).stderr


@pytest.mark.parametrize(
    ("key", "design"),
    [("prc", {"kind": "desync"}), ("model", {"kind": "shift", "duration": 0.9})],
)
def test_the_python_function_announces_a_file_that_then_fails(key, design, tmp_path, capsys):
    (path := tmp_path / "theirs.py").write_text("raise RuntimeError('it ran')")
    with pytest.raises(dbsloop.InputError, match="it ran"):
        dbsloop.run("prc-lookup", {"design": design | {key: f"{path}:Clock"}}, clock="inline")
    printed = capsys.readouterr()
    assert NOTICE.format(path) in printed.err
    assert not printed.out
