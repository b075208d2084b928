"""Runs every strategy on every plant and seed, and sums the scores up."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from dbsloop.config import Config, load_config
from dbsloop.runs.report.plots import Plot, spread_lines
from dbsloop.studies.compare import contender
from dbsloop.studies.jobs import Job, Pool
from dbsloop.studies.scoreboard import controls
from dbsloop.studies.scoreboard.score import score
from dbsloop.studies.trial import Row, as_row, portable

_FIXED, _SHAM = "best fixed phase", "sham"
_ENTRANTS_KEYS = ("controller.strategy", "controller.estimator")


def play(
    plants: Mapping[str, Config],
    names: Sequence[str],
    changes: Mapping[str, Any],
    seeds: Mapping[str, Sequence[int]],
    cycles: int,
    with_controls: bool,
    pool: Pool,
) -> list[Row]:
    """A row for each run. The sham matches the first strategy's pulses, their number and energy."""
    own = {key: value for key, value in changes.items() if key.startswith(_ENTRANTS_KEYS)}
    shared = {key: value for key, value in changes.items() if key not in own}
    plants = {name: _changed(config, shared) for name, config in plants.items()}
    tables = {
        (plant, name): portable(_changed(_entrant(config, name), own))
        for plant, config in plants.items()
        for name in names
    }
    if with_controls:
        fixed = controls.best_fixed_phases(plants, cycles, pool)
        for plant, config in plants.items():
            for name, strategy in ({_FIXED: fixed[plant]} | controls.clinical_dbs(config)).items():
                tables.setdefault((plant, name), controls.with_strategy(config, strategy))
    jobs = {
        (plant, name, seed): Job(score, (table, seed, cycles))
        for (plant, name), table in tables.items()
        for seed in seeds[plant]
    }
    results = {key: as_row(result) for key, result in pool.run(jobs, "strategies")}
    shams = {}
    for plant, name, seed in jobs:
        sham = results[plant, name, seed].pop("sham", None)
        if sham and with_controls and name == names[0] and _SHAM not in names:
            table = controls.with_strategy(plants[plant], sham | {"seed": seed})
            shams[plant, _SHAM, seed] = Job(score, (table, seed, cycles))
    results |= {key: as_row(result) | {"sham": None} for key, result in pool.run(shams, "shams")}
    order = sorted(jobs | shams, key=lambda key: list(plants).index(key[0]))
    return [
        {"plant": plant, "strategy": name, "seed": seed} | results[plant, name, seed]
        for plant, name, seed in order
    ]


def _changed(config: Config, changes: Mapping[str, Any]) -> Config:
    return load_config(config.model_dump(exclude_none=True), changes)


def _entrant(config: Config, name: str) -> Config:
    """A plant's own strategy keeps its settings, such as the clinical pulses."""
    return config if name == config.controller.strategy.kind else contender(config, name)


def table(rows: Sequence[Row]) -> list[Row]:
    """For each plant and strategy, medians over the runs. Drawn plants count as their model's."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["plant"].rpartition(": ")[2], row["strategy"]), []).append(row)
    lines = []
    for (plant, strategy), group in groups.items():
        good = [row for row in group if not row["error"]]
        # The median run is one without a benefit, if half of them are.
        waits = sorted(row["benefit_cycles"] for row in good if row["benefit_cycles"] is not None)
        errors = [row["error"] for row in group if row["error"]]
        figures = {
            "suppression": median(row["suppression"] for row in good) if good else None,
            "lowest_suppression": min((row["suppression"] for row in good), default=None),
            "highest_paired_sd_ratio": max((row["paired_sd_ratio"] for row in good), default=None),
            "energy_ma2_s": median(row["energy_ma2_s"] for row in good) if good else None,
            "benefit_cycles": waits[len(good) // 2] if len(waits) > len(good) // 2 else None,
        }
        ends = {"runs": len(group), "failed": len(errors), "error": errors[0] if errors else None}
        lines.append({"plant": plant, "strategy": strategy} | figures | ends)
    return lines


def plots(rows: Sequence[Row]) -> list[Plot]:
    found = []
    for key, label, caption in (
        ("suppression", "suppression (fold)", "How many times the rhythm's SD fell"),
        ("energy_ma2_s", "energy (mA²·s)", "What that cost"),
    ):
        lines: dict[str, dict[str, list[float]]] = {}
        for row in (row for row in rows if row.get(key)):
            plant = row["plant"].rpartition(": ")[2]
            lines.setdefault(row["strategy"], {}).setdefault(plant, []).append(row[key])
        if lines:
            ticks = (0.5, 1, 1.5, 2, 3, 5, 10, 20, 50, 100) if key == "suppression" else ()
            figure = spread_lines("", label, lines, y_scale="log", y_ticks=ticks)
            found.append(Plot(f"{caption}: the median and the range", figure, wide=True))
    return found
