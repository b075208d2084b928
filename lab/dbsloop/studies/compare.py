"""Several strategies on one plant and the same seeds, beside a sham and no stimulation."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dbs_controller.strategies import STRATEGIES
from dbs_protocol.errors import InputError
from dbsloop.config import Config, load_config, presets
from dbsloop.runs.analysis.rhythm import mean_field, rhythm_hz
from dbsloop.runs.recording.data import Array
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import BEFORE, COLOURS, Plot
from dbsloop.runs.run import Run
from dbsloop.session import runner
from dbsloop.studies.jobs import Job, Pool
from dbsloop.studies.trial import Row, as_row, portable, summary_row

_BUSIEST = 0.6  # the share of time that a sham's pulses may fill and still fall at random
_POINTS = 150  # of a time course

Courses = dict[str, dict[str, list[Array]]]
"""For each measure and each strategy, every run's times and values."""


class _Trial(NamedTuple):
    row: Row
    sham: dict[str, Any] | None
    courses: dict[str, Array]


def contender(base: Config, name: str) -> Config:
    """`base` with a strategy of that kind, or with the controller of that preset or file."""
    table = base.model_dump(exclude_none=True)
    if name not in presets() and name in STRATEGIES.kinds():
        return load_config(
            table | {"controller": table["controller"] | {"strategy": {"kind": name}}}
        )
    try:
        other = load_config(name).model_dump(exclude_none=True)
    except InputError as error:
        raise InputError(f"{error} The strategies: {', '.join(STRATEGIES.kinds())}.") from None
    theirs = {key: other["controller"][key] for key in ("estimator", "strategy")}
    return load_config(
        table | {"controller": table["controller"] | theirs, "design": other.get("design")}
    )


def compare(
    base: Config, names: Sequence[str], seeds: Sequence[int], pool: Pool
) -> tuple[list[Row], Courses]:
    """The sham matches the base's own strategy in its pulses' shape, number and energy."""
    own = base.controller.strategy.kind
    configs = {own: base} | {name: contender(base, name) for name in names if name != own}
    configs.setdefault("off", contender(base, "off"))
    jobs = {
        (name, seed): Job(_trial, (portable(config), seed))
        for name, config in configs.items()
        for seed in seeds
    }
    results = dict(pool.run(jobs, "strategies"))
    if isinstance(first := results[own, seeds[0]], InputError):
        raise first
    shams = {}
    for seed in seeds:
        if isinstance(result := results[own, seed], _Trial) and result.sham:
            config = portable(base)
            config["controller"]["strategy"] = result.sham | {"seed": seed}
            shams["matched sham", seed] = Job(_trial, (config, seed))
    results |= dict(pool.run(shams, "sham"))
    rows, courses = [], Courses()
    for name, seed in jobs | shams:
        if isinstance(result := results[name, seed], _Trial):
            for label, course in result.courses.items():
                courses.setdefault(label, {}).setdefault(name, []).append(course)
            result = result.row
        rows.append({"strategy": name, "seed": seed} | as_row(result))
    return rows, courses


def _trial(config: dict[str, Any], seed: int) -> _Trial:
    run = runner.run(config, seed=seed).outline
    size = max(round(run.rate_hz / rhythm_hz(run)), len(run.time_s) // _POINTS)
    time_s = (np.arange(len(run.time_s) // size) + 0.5) * size / run.rate_hz

    def stretches(values: Array) -> Array:
        return values[: len(time_s) * size].reshape(-1, size)

    spread, courses = stretches(mean_field(run)).std(axis=1), {}
    if "true_order" in run.truth:
        order = stretches(run.truth["true_order"]).mean(axis=1)
        courses["synchrony (R)"] = np.array([time_s, order])
    if (before := spread[time_s < (run.stimulation_start_s or 0)]).any():
        usual = np.sqrt(np.nanmean(before**2))
        courses["the signal's SD ÷ the baseline's"] = np.array([time_s, spread / usual])
    return _Trial(summary_row(run), matched_sham(run), courses)


def matched_sham(run: Run) -> dict[str, Any] | None:
    """The settings of random pulses like the run's strongest, as many, and of the same energy."""
    pulses, start_s = run.stimulation, run.stimulation_start_s
    if not len(pulses) or start_s is None:
        return None
    top = pulses[np.argmax(np.abs(pulses["current_ma"]))]
    pieces = pulses[(pulses["command"] == top["command"]) & (pulses["channel"] == top["channel"])]
    leading = np.sign(pieces["current_ma"]) == np.sign(top["current_ma"])
    width_s = float(pieces["duration_s"][leading].sum())
    recharge_s = float(pieces["duration_s"][~leading].sum()) or width_s
    gap_s = float(np.ptp(pieces["start_s"]) + pieces["duration_s"][-1] - pieces["duration_s"].sum())
    stimulated_s = run.time_s[-1] - start_s
    rate_hz = min(
        run.summary["commands"]["delivered"] / stimulated_s,
        _BUSIEST / (width_s + gap_s + recharge_s),
    )
    each = run.summary["energy_ma2_s"] / (
        rate_hz * stimulated_s * run.device["stimulation_channels"]
    )
    current_ma = math.sqrt(each / (width_s * (1 + width_s / recharge_s)))
    burst = {
        "pulses": 1,
        "width_us": 1e6 * width_s,
        "recharge_gap_cycles": max(0.0, round(gap_s * rhythm_hz(run), 6)),
        "recharge_width_us": 1e6 * recharge_s,
    }
    current_ma = -max(current_ma, run.device["step_ma"])
    return {"kind": "sham", "rate_hz": float(rate_hz), "current_ma": current_ma, "burst": burst}


def _by_strategy(rows: Sequence[Row]) -> Mapping[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["strategy"], []).append(row)
    return groups


def table(rows: Sequence[Row]) -> list[Row]:
    """For each strategy, the median and the range over the seeds."""
    lines = []
    for name, group in _by_strategy(rows).items():
        line: Row = {"strategy": name}
        for key in ("suppression", "energy_ma2_s", "settle_cycles", "order_parameter.final"):
            if known := [row[key] for row in group if row.get(key) is not None]:
                line[key] = {
                    "median": float(np.median(known)),
                    "min": min(known),
                    "max": max(known),
                }
                line[key]["runs"] = len(known)
        errors = [row["error"] for row in group if row["error"]]
        lines.append(line | {"failed": len(errors), "error": errors[0] if errors else None})
    return lines


def plots(rows: Sequence[Row], courses: Courses) -> list[Plot]:
    names = [name for name in _by_strategy(rows) if name != "off"]
    colours = dict(zip(names, itertools.cycle(COLOURS))) | {"off": BEFORE}
    found = []
    for label, strategies in courses.items():
        figure = Figure("time (s)", label, 300, y_range=(0, None), linked=True)
        for name, runs in strategies.items():
            time_s, style = runs[0][0], {"color": colours[name], "legend_label": name}
            values = np.array([np.interp(time_s, *each) for each in runs])
            figure.band(time_s, values.min(axis=0), values.max(axis=0), alpha=0.15, **style)
            figure.line(time_s, np.median(values, axis=0), line_width=2, **style)
        found.append(
            Plot("Over the run: the median, and the range of the seeds", figure, wide=True)
        )
    return found + _against_energy(rows, colours)


def _against_energy(rows: Sequence[Row], colours: Mapping[str, str]) -> list[Plot]:
    groups = {
        name: np.array([(row["energy_ma2_s"], row["suppression"]) for row in usable])
        for name, group in _by_strategy(rows).items()
        if (usable := [row for row in group if row.get("suppression")])
    }
    if not any(each[:, 0].any() for each in groups.values()):
        return []
    figure = Figure("energy (mA²·s)", "suppression (fold)", 360, x_scale="log", y_scale="log")
    spent = np.concatenate([each[:, 0] for each in groups.values()])
    edges = spent[spent > 0].min() / 2, 2 * spent.max()
    for name, points in groups.items():
        (x, y), low, high = np.median(points, axis=0), points.min(axis=0), points.max(axis=0)
        if not x:
            figure.line(
                edges,
                [y, y],
                color=colours[name],
                line_dash="dashed",
                legend_label=f"{name} (no energy)",
            )
            continue
        style = {"color": colours[name], "legend_label": name}
        figure.segment([low[0], x], [y, low[1]], [high[0], x], [y, high[1]], line_width=2, **style)
        figure.scatter(*points.T, size=5, alpha=0.5, **style)
        figure.scatter([x], [y], size=12, **style)
    return [
        Plot("Suppression against energy: the median, the range and each seed", figure, wide=True)
    ]
