"""One paper's results as they are gathered: its claims beside ours, and the plots.

A criterion comes from the paper: its printed digits, a tolerance or threshold that it states, or
the direction of its claim. None is fitted to our result.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dbsloop.config import load_config
from dbsloop.runs.report.plots import Plot, Spread, spread_lines
from dbsloop.runs.run import Run
from dbsloop.session.runner import run
from dbsloop.studies.jobs import Job, Pool
from dbsloop.studies.trial import portable, summary_row

_Key = TypeVar("_Key", bound=Hashable)
Case = tuple[str, dict[str, Any]]
"""A preset, and what to change in it."""


class Claim(NamedTuple):
    what: str
    paper: str
    ours: str
    criterion: str
    verdict: str


@dataclass
class Sheet:
    pool: Pool
    quick: bool
    claims: list[Claim] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    def pick(self, quick: Any, full: Any) -> Any:
        return quick if self.quick else full

    def runs(
        self, cases: Mapping[_Key, Case], seeds: int, read: Callable[[Run], Any] = summary_row
    ) -> dict[_Key, list[Any]]:
        """What `read` makes of each case's run, for each seed."""
        configs = {key: portable(load_config(*case)) for key, case in cases.items()}
        jobs = {
            (key, seed): Job(_read_run, (read, config, seed))
            for key, config in configs.items()
            for seed in range(seeds)
        }
        results = self.pool.gather(jobs, "runs")
        return {key: [results[key, seed] for seed in range(seeds)] for key in cases}

    def claim(self, what: str, paper: str, ours: str, criterion: str, holds: bool) -> None:
        self.claims.append(Claim(what, paper, ours, criterion, "agrees" if holds else "differs"))

    def ours_only(self, what: str, ours: str) -> None:
        """A figure for which the paper has nothing to compare with."""
        self.claims.append(Claim(what, "", ours, "", "ours only"))

    def digits(self, what: str, printed: str, ours: float) -> None:
        """Judge to one unit of the last printed digit, as a paper may round or cut."""
        paper, decimals = float(printed), -int(Decimal(printed).as_tuple().exponent)
        unit = 10.0**-decimals
        self.claim(
            what,
            printed,
            f"{ours:.{decimals + 2}f} ({ours / paper - 1:+.1%})",
            f"within {unit:.{decimals}f}, its last digit",
            abs(ours - paper) < unit,
        )

    def angle(
        self, what: str, paper_rad: float, ours_rad: Sequence[float], within_rad: float, why: str
    ) -> None:
        """Judge the circular mean by its distance round the circle."""
        mean_rad = float(np.angle(np.exp(1j * np.array(ours_rad)).sum())) % math.tau
        off_rad = abs(math.remainder(mean_rad - paper_rad, math.tau))
        self.claim(
            what,
            f"{paper_rad:g} rad",
            f"{mean_rad:.2f} rad, {off_rad:.2f} away",
            f"within {within_rad:.2f} rad, {why}",
            off_rad <= within_rad,
        )

    def lines(
        self, caption: str, x: str, y: str, lines: Mapping[str, Spread], **options: Any
    ) -> None:
        self.plots.append(Plot(caption, spread_lines(x, y, lines, **options)))


def _read_run(read: Callable[[Run], Any], config: dict[str, Any], seed: int) -> Any:
    return read(run(config, seed=seed))


def median(rows: list[dict[str, Any]], key: str) -> float:
    return float(np.median([row[key] for row in rows]))


def curves(results: Mapping[tuple[Any, Any], list[dict[str, Any]]], key: str) -> dict[str, Spread]:
    """From results keyed by (line, x)."""
    lines: dict[str, Spread] = {}
    for (label, x), rows in results.items():
        lines.setdefault(label, {})[x] = [row[key] for row in rows]
    return lines
