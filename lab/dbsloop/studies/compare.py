"""Several strategies on one plant and the same seeds, beside a sham and no stimulation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dbs_controller.strategies import STRATEGIES
from dbs_protocol.errors import InputError
from dbsloop.config import Config, load_config, presets
from dbsloop.runs.analysis.rhythm import rhythm_hz
from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.plots import COLOURS, GREY, Plot
from dbsloop.runs.run import Run
from dbsloop.session import runner
from dbsloop.studies.jobs import Job, Pool
from dbsloop.studies.trial import Row, as_row, figures, portable, summary_row

_BUSIEST = 0.6  # the share of time that a sham's pulses may fill and still fall at random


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


def compare(base: Config, names: Sequence[str], seeds: Sequence[int], pool: Pool) -> list[Row]:
    """The sham matches the base's own strategy in its pulses' shape, number and energy."""
    own = base.controller.strategy.kind
    configs = {own: base} | {name: contender(base, name) for name in names if name != own}
    configs.setdefault("off", contender(base, "off"))
    jobs = {
        (name, seed): Job(_figures_and_sham if name == own else figures, (portable(config), seed))
        for name, config in configs.items()
        for seed in seeds
    }
    results = dict(pool.run(jobs, "strategies"))
    if isinstance(first := results[own, seeds[0]], InputError):
        raise first
    shams = {}
    for seed in seeds:
        if isinstance(result := results[own, seed], dict) and (sham := result.pop("sham")):
            config = portable(base)
            config["controller"]["strategy"] = sham | {"seed": seed}
            shams["matched sham", seed] = Job(figures, (config, seed))
    results |= dict(pool.run(shams, "sham"))
    return [
        {"strategy": name, "seed": seed} | as_row(results[name, seed])
        for name, seed in jobs | shams
    ]


def _figures_and_sham(config: dict[str, Any], seed: int) -> Row:
    finished = runner.run(config, seed=seed)
    return summary_row(finished) | {"sham": matched_sham(finished)}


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


def plot(rows: Sequence[Row]) -> list[Plot]:
    groups = {
        name: np.array([(row["energy_ma2_s"], row["suppression"]) for row in usable])
        for name, group in _by_strategy(rows).items()
        if (usable := [row for row in group if row.get("suppression")])
    }
    if not any(each[:, 0].any() for each in groups.values()):
        return []
    figure = Figure("energy (mA²·s)", "suppression", 440, x_scale="log", y_scale="log")
    spent = np.concatenate([each[:, 0] for each in groups.values()])
    edges = spent[spent > 0].min() / 2, 2 * spent.max()
    for index, (name, points) in enumerate(groups.items()):
        (x, y), low, high = np.median(points, axis=0), points.min(axis=0), points.max(axis=0)
        if not x:
            figure.line(
                edges, [y, y], color=GREY, line_dash="dashed", legend_label=f"{name} (no energy)"
            )
            continue
        style = {"color": COLOURS[index % len(COLOURS)], "legend_label": name}
        figure.segment([low[0], x], [y, low[1]], [high[0], x], [y, high[1]], line_width=2, **style)
        figure.scatter(*points.T, size=5, alpha=0.5, **style)
        figure.scatter([x], [y], size=12, **style)
    return [
        Plot("Suppression against energy: the median, the range and each seed", figure, wide=True)
    ]
