"""The example strategy is found through its entry point, and suppresses the rhythm."""

import csv
import os
import tomllib

from support.paths import ROOT
from support.shell import as_json

EXAMPLE = ROOT / "examples" / "strategy"


def write_dist_info(site):
    """Leave in `site` the metadata that installing the example would."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    name, version = project["name"], project["version"]
    info = site / f"{name.replace('-', '_')}-{version}.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    lines = []
    for group, entries in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{kind} = {target}" for kind, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines) + "\n")


def test_the_example_strategy_runs_and_suppresses(tmp_path):
    site, out = tmp_path / "site", tmp_path / "out"
    write_dist_info(site)
    paths = [str(site), str(EXAMPLE), os.environ.get("PYTHONPATH")]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    command = "compare self-tuning quadrature-kick --seeds 1 --duration 5 --workers 1"

    result = as_json(*command.split(), "--out", str(out), env=env)

    kick = {row["strategy"]: row for row in result["strategies"]}["quadrature-kick"]
    assert kick["failed"] == 0, kick["error"]
    assert kick["suppression"]["median"] > 10
    with (out / "compare.csv").open(newline="") as table:
        run = {row["strategy"]: row for row in csv.DictReader(table)}["quadrature-kick"]
    assert int(run["commands.delivered"]) > 0
    assert int(run["commands.refused"]) == 0
