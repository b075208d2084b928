"""The manual's examples, each command's example, and the config's schema."""

import re
import shlex
import sys
import tomllib
import types

import jsonschema
import numpy as np
import pytest
import typer

from dbsloop.cli import app
from dbsloop.config import load_config, presets
from dbsloop.config.json_schema import json_schema
from support.devices import cosine
from support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAM = typer.main.get_command(app)

# These are run, made short. The rest need a device or minutes, have tests of their own, and here
# only have their arguments checked.
SHORT = "--clock inline --duration 2.5 --set plant.block_size=4"
RUN = {
    "run": SHORT,
    "replay": SHORT,
    "compare": "--duration 2.3 --seeds 1 --workers 1 --set plant.block_size=10",
    "sweep": "--duration 0.2 --seeds 1 --workers 1",
    **dict.fromkeys(("presets", "schema", "report", "verify", "export"), ""),
}
NOT_RUN = ("lsl", "brainflow", "rig.toml", "--watch", ".vhdr", "phase-scan")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples" / "driver")
    np.savetxt("tremor.txt", cosine(8, 6, 100))
    for text in blocks(page, "toml"):
        if not text.startswith("[project"):
            (tmp_path / "example.toml").write_text(text)
            load_config(tmp_path / "example.toml")
    for code in blocks(page, "python"):
        monkeypatch.setitem(sys.modules, "example", types.ModuleType("example"))
        exec(code, sys.modules["example"].__dict__)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("dbsloop "):
            words = arguments(line)
            check_arguments(list(words))
            if words[0] in RUN and not any(word in line for word in NOT_RUN):
                assert not PROGRAM.main([*words, *RUN[words[0]].split()], standalone_mode=False)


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
