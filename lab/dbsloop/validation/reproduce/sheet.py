"""One paper's results as they are gathered: its claims beside ours, and the plots."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dbsloop.config import load_config
from dbsloop.runs.report.plots import Plot, Spread, spread_lines
from dbsloop.runs.run import Run
from dbsloop.studies.jobs import Job, Pool
from dbsloop.studies.trial import portable, simulate, summary_row

_Key = TypeVar("_Key", bound=Hashable)
Case = tuple[str, dict[str, Any]]
"""A preset, and what to change in it."""


class Claim(NamedTuple):
    what: str
    paper: str
    ours: str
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

    def claim(self, what: str, paper: str, ours: str, holds: bool | None) -> None:
        """`holds` is None where the paper says nothing to compare with."""
        verdict = {True: "agrees", False: "differs", None: "ours only"}[holds and bool(holds)]
        self.claims.append(Claim(what, paper, ours, verdict))

    def number(self, what: str, paper: float, ours: float, share: float) -> None:
        """It agrees if it is within this share of the paper's."""
        close = bool(abs(ours - paper) <= share * abs(paper))
        self.claim(f"{what} (±{share:.0%})", f"{paper:g}", f"{ours:.4g}", close)

    def lines(
        self, caption: str, x: str, y: str, lines: Mapping[str, Spread], **options: Any
    ) -> None:
        self.plots.append(Plot(caption, spread_lines(x, y, lines, **options)))


def _read_run(read: Callable[[Run], Any], config: dict[str, Any], seed: int) -> Any:
    return read(simulate(config, seed))


def median(rows: list[dict[str, Any]], key: str) -> float:
    return float(np.median([row[key] for row in rows]))


def curves(results: Mapping[tuple[Any, Any], list[dict[str, Any]]], key: str) -> dict[str, Spread]:
    """From results keyed by (line, x)."""
    lines: dict[str, Spread] = {}
    for (label, x), rows in results.items():
        lines.setdefault(label, {})[x] = [row[key] for row in rows]
    return lines
