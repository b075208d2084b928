"""The studies as functions, which return pandas tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dbsloop.config import load_config
from dbsloop.runs.export.tables import need_pandas
from dbsloop.studies import compare as comparing
from dbsloop.studies import sweep as sweeping
from dbsloop.studies.jobs import Pool
from dbsloop.studies.scoreboard import board, plants
from dbsloop.studies.trial import Row

Source = str | Path | dict[str, Any]


def compare(
    config: Source,
    strategies: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    *,
    seeds: int = 5,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Any:
    """Run a config's strategy and others on its plant, beside a matched sham and no stimulation.

    Each strategy is a kind, a preset or a file. The `DataFrame` has a row for each run: its
    `strategy`, its `seed`, its summary's figures, and an `error` if it failed.
    """
    pandas, base = need_pandas(), load_config(config, overrides)
    rows, _ = comparing.compare(base, _listed(strategies), range(seeds), Pool(workers, scheduler))
    return pandas.DataFrame(rows)


def sweep(
    config: Source,
    grid: Mapping[str, Sequence[Any]],
    overrides: Mapping[str, Any] | None = None,
    *,
    seeds: int = 3,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
) -> Any:
    """Run every combination of the grid's values, by dotted key. Return a row for each run.

    With `out`, each result is kept there as it comes, and the same call resumes.
    """
    pandas, pool = need_pandas(), Pool(workers, scheduler)
    axes = {
        key: [each.item() if isinstance(each, np.generic) else each for each in values]
        for key, values in grid.items()
    }
    with TemporaryDirectory() as scratch:
        folder = Path(out or scratch)
        return pandas.DataFrame(
            sweeping.sweep(config, overrides or {}, axes, range(seeds), folder, pool)
        )


def scoreboard(
    strategies: Sequence[str] = ("self-tuning",),
    *,
    plant: Sequence[str] = (*plants.TISSUES, *plants.POPULATIONS),
    controls: bool = True,
    cycles: int = 600,
    seeds: int = 5,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Any:
    """Score strategies on each model of tissue. Return the medians for each plant and strategy.

    The `controls` are the best fixed phase, a sham, and continuous and threshold DBS.
    """
    pandas, chosen = need_pandas(), {name: plants.named(name, False) for name in _listed(plant)}
    used, pool = dict.fromkeys(chosen, range(seeds)), Pool(workers, scheduler)
    rows: list[Row] = board.play(chosen, _listed(strategies), {}, used, cycles, controls, pool)
    return pandas.DataFrame(board.table(rows))


def _listed(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
