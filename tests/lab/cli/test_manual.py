"""The manual's examples, each command's example, and the config's schema."""

import re
import shlex
import subprocess
import sys
import tomllib
import types
from contextlib import ExitStack, contextmanager

import jsonschema
import pytest
import typer

from dbsloop.cli import app
from dbsloop.config import load_config, presets
from dbsloop.config.json_schema import json_schema
from support.paths import ROOT
from support.shell import PATIENCE_S, dbsloop, recorded, started

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NAV = re.split(r"^  - (\w+):$", (ROOT / "mkdocs.yml").read_text().split("\nnav:")[1], flags=re.M)
# Every command of these is run. Those of the other pages only have their arguments checked.
TAUGHT = [*re.findall(r"[\w-]+\.md", "".join(NAV[2 : NAV.index("Reference")])), "recording.md"]
PROGRAM = typer.main.get_command(app)

COARSE = "--set plant.block_size=10"
BRIEF_SCAN = "--set experiment.repeats=1 --set experiment.block_s=1.0 --set experiment.rest_s=0.2"
# What is added to a command that has these words, to make it short. The first that fits counts.
SHORTER = {
    "rig.toml --out": "--set controller.baseline_s=1 --set experiment.rest_s=0.1 "
    "--set experiment.block_s=0.5 --set experiment.repeats=1 --set controller.budget_ms=30 "
    "--set 'experiment.conditions=[{phase_deg=0},{control=\"none\"}]' --set link.watchdog_ms=5000",
    "check": "--duration 4 --set link.watchdog_ms=5000",
    "run phase-scan": f"--clock inline {COARSE} {BRIEF_SCAN} --set controller.baseline_s=4",
    "confirm.toml": "--set experiment.repeats=1",
    "--watch": "--duration 0.5",
    "run prc-probe": "--duration 5",
    "run ": f"--clock inline --duration 2.5 {COARSE}",
    "replay": "--duration 8",
    "hil": "--duration 1 --set clock=lockstep",
    "compare": f"--duration 2.3 --seeds 1 --workers 1 {COARSE}",
    "sweep": "--duration 0.2 --seeds 1 --workers 1",
    "scoreboard": "--cycles 120 --seeds 1 --workers 1 --no-controls --set plant.rate_hz=100",
    "return-times": "--size 50 --trials 1 --spacing 0.4 --workers 1",
}
SECOND_TERMINAL = ("arm", "stop", "mark", "set")


def arguments(line):
    return shlex.split(line.split(" > ")[0], comments=True)[1:]


def check_arguments(words):
    command = PROGRAM
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    command.make_context("dbsloop", words)


def commands(group=PROGRAM):
    for command in group.commands.values():
        yield from commands(command) if hasattr(command, "commands") else [command]


@pytest.mark.parametrize("command", list(commands()), ids=lambda command: command.name)
def test_every_command_s_help_has_an_example_that_parses(command):
    check_arguments(arguments(command.help.split("Example: ")[1].splitlines()[0]))


def long_if_taught(page):
    return pytest.param(page, marks=[pytest.mark.long] * (page.name in TAUGHT), id=page.name)


@pytest.mark.parametrize("page", [long_if_taught(page) for page in PAGES])
def test_a_page_s_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # where `stop` looks for plants
    monkeypatch.syspath_prepend(ROOT / "examples" / "driver")
    monkeypatch.setitem(sys.modules, "example", types.ModuleType("example"))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with ExitStack() as stack:
        rig = None
        for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
            name = re.match(r"# (\S+\.(?:toml|py))\n", text)
            (path := tmp_path / (name[1] if name else "example.toml")).write_text(text)
            if language == "toml":
                load_config(path)
            elif language == "python":
                exec(text, sys.modules["example"].__dict__)
            for line in text.splitlines() if language == "sh" else ():
                if not line.startswith("dbsloop "):
                    assert page.name not in TAUGHT, line
                    continue
                check_arguments(arguments(line))
                if page.name in TAUGHT and arguments(line)[0] in SECOND_TERMINAL:
                    rig = rig or stack.enter_context(running(tmp_path / "going"))
                    dbsloop(*arguments(line))
                elif page.name in TAUGHT:
                    more = next((text for words, text in SHORTER.items() if words in line), "")
                    do(*arguments(line), *shlex.split(more))


def do(*words):
    if words[0] != "check":
        dbsloop(*words)
        return
    # On a busy host, it is right to find that the rig is not ready.
    with started(*words) as process:
        verdict = process.communicate(timeout=2 * PATIENCE_S)[0].splitlines()[-1]
    assert (process.returncode, verdict) in ((0, "Ready."), (1, "Not ready."))


@contextmanager
def running(folder):
    sets = ["controller.strategy.kind=fixed-phase", "plant.block_size=20", "plant.model.size=20"]
    words = [word for each in sets for word in ("--set", each)]
    with started("run", "self-tuning", *words, "--duration", 600, "--out", folder) as process:
        recorded(folder, lambda run: run.length)
        yield process


@pytest.mark.long
def test_the_site_builds_with_no_warning_and_has_the_reference(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr  # With --strict, any warning fails the build.
    assert "the pulses that passed the gate" in (tmp_path / "search/search_index.json").read_text()


def test_the_help_cuts_nothing_short_and_there_is_a_version():
    text = dbsloop("--help").stdout
    assert all(f"\n  {name} " in text for name in PROGRAM.commands)
    assert "...\n" not in text.partition("Options:")[2]
    assert re.fullmatch(r"dbsloop \d\S+\n", dbsloop("--version").stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!https:)(.*?)\)", page.read_text())
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def test_the_tests_that_the_safety_page_names_exist():
    cells = re.findall(r"`(test_\w+)`: ((?:`\w+`(?:, )?)+)", (ROOT / "docs/safety.md").read_text())
    assert len(cells) > 20
    for file, names in cells:
        (path,) = (ROOT / "tests").rglob(f"{file}.py")
        for name in re.findall(r"\w+", names):
            assert f"def test_{name}" in path.read_text(), f"{file}: {name}"


def test_the_schema_takes_every_preset_and_refuses_a_slip():
    validator = jsonschema.Draft7Validator(schema := json_schema())
    validator.check_schema(schema)
    for name, path in presets().items():
        validator.validate(tomllib.loads(path.read_text()))
        validator.validate(tomllib.loads(load_config(name).to_toml()))
    assert not validator.is_valid({"plant": {"model": {"coupeling": 1}}})
    assert not validator.is_valid({"controller": {"strategy": {"kind": "centroid", "gain": -1}}})
