"""A grid of config values times seeds. Each result is kept as it comes, so a sweep can resume."""

import itertools
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol.errors import InputError
from dbsloop.config import load_config, parse_override
from dbsloop.runs.analysis import terms
from dbsloop.runs.recording import REPORT_FILE, folder
from dbsloop.runs.recording.output import write_text
from dbsloop.runs.report.plots import Plot, Spread, spread_lines
from dbsloop.studies.jobs import Job, Pool
from dbsloop.studies.trial import Row, as_row, figures, portable, write_csv

Grid = dict[str, list[Any]]

TABLE_FILE, _JOURNAL = "sweep.csv", "progress.jsonl"
_FIGURES = (
    "suppression",
    "energy_ma2_s",
    "settle_cycles",
    "order_parameter.final",
    "phase_error_deg.sd",
)


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """KEY=A,B,C, or KEY=FIRST:LAST:COUNT, or KEY=[a TOML array]."""
    key, equals, values = (part.strip() for part in text.partition("="))
    if not (key and equals and values):
        raise InputError(f"--grid takes KEY=A,B,C or KEY=FIRST:LAST:COUNT, not '{text}'.")
    with suppress(ValueError):
        first, last, count = values.split(":")
        if int(count) > 0:
            spaced = np.linspace(float(first), float(last), int(count))
            return key, [
                int(each) if each.is_integer() else round(each, 12) for each in spaced.tolist()
            ]
    whole = parse_override(text)[1]
    if isinstance(whole, list) and whole:
        return key, whole
    return key, [parse_override(f"{key}={value}")[1] for value in values.split(",")]


def sweep(
    source: str | Path | dict[str, Any],
    overrides: Mapping[str, Any],
    grid: Grid,
    seeds: Sequence[int],
    out: Path,
    pool: Pool,
) -> list[Row]:
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    configs: list[dict[str, Any] | InputError] = []
    for point in points:
        try:
            configs.append(portable(load_config(source, {**overrides, **point})))
        except InputError as error:
            configs.append(error)
    if isinstance(configs[0], InputError) and all(isinstance(each, InputError) for each in configs):
        raise configs[0]

    plan = json.dumps({"configs": configs, "seeds": list(seeds)}, default=str)
    with folder.writing_into(out):
        done = _resume(out, plan)
    jobs = {}
    for (index, config), seed in itertools.product(enumerate(configs), seeds):
        if isinstance(config, InputError):
            done[index, seed] = as_row(config)
        elif (index, seed) not in done:
            jobs[index, seed] = Job(figures, (config, seed))
    with folder.writing_into(out), (out / _JOURNAL).open("a", encoding="utf-8") as journal:
        for key, result in pool.run(jobs, "sweep"):
            done[key] = as_row(result)
            if not done[key]["error"]:  # a failed point is tried again on resuming
                print("\n" + json.dumps([*key, done[key]]), end="", file=journal, flush=True)
    rows = [points[index] | {"seed": seed} | done[index, seed] for index, seed in sorted(done)]
    with folder.writing_into(out):
        write_csv(out / TABLE_FILE, rows, [*grid, "seed"])
    return rows


def _resume(out: Path, plan: str) -> dict[tuple[int, int], Row]:
    path = out / _JOURNAL
    if not path.exists():
        folder.claim(out, (TABLE_FILE, REPORT_FILE))
        write_text(path, plan)
    journal = path.read_text(encoding="utf-8", errors="replace")
    stored, *lines = journal.split("\n")
    if stored != plan:
        raise InputError(
            f"{out} holds a different sweep. Repeat its command, or choose another --out."
        )
    write_text(path, journal)  # It may be a link, and results are about to be appended to it.
    done = {}
    for line in lines:
        with suppress(ValueError):  # a line that an interruption cut short
            index, seed, row = json.loads(line)
            done[index, seed] = row
    return done


def best(rows: Sequence[Row], grid: Grid) -> Row | None:
    """The point with the best mean over its seeds. One at which a run failed does not count."""
    points: dict[str, list[Row]] = {}
    for row in rows:
        points.setdefault(repr([row[key] for key in grid]), []).append(row)
    in_step = any(row.get("order_parameter.final") is not None for row in rows)
    figure, sign = ("order_parameter.final", -1) if in_step else ("suppression", 1)
    found: list[Row] = [
        {"point": {key: group[0][key] for key in grid}, "figure": figure}
        | {"mean": float(np.mean(values)), "min": min(values), "max": max(values)}
        for group in points.values()
        if len(values := [row[figure] for row in group if row.get(figure) is not None])
        == len(group)
    ]
    return max(found, key=lambda each: sign * each["mean"], default=None)


def plots(rows: Sequence[Row], grid: Grid) -> list[Plot]:
    """Each figure against the first key, with a line for each combination of the others."""
    first, *others = grid
    made = []
    for figure in _FIGURES:
        lines: dict[str, Spread] = {}
        for row in rows:
            if row.get(figure) is not None:
                label = ", ".join(f"{key.rpartition('.')[2]} = {row[key]}" for key in others)
                x = row[first] if isinstance(row[first], int | float) else str(row[first])
                lines.setdefault(label, {}).setdefault(x, []).append(row[figure])
        if lines:
            plot = spread_lines(first, terms.label(figure), lines, np.mean)
            words, _ = terms.words_and_unit(figure)
            made.append(Plot(f"The mean {words} over the seeds, and its range", plot))
    return made
