"""The phase-amplitude reduction of one model: its cycle, response curves and controllability."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dbsloop.design.amplitude import find_amplitude, why_no_amplitude
from dbsloop.design.controllability import bracket_ranks
from dbsloop.design.cycle import PHASES, Cycle, load_cycle
from dbsloop.design.model import Array
from dbsloop.runs.export.csv_format import write_table

STRIDE = 4
"""Files and plots keep one phase in this many."""


@dataclass(frozen=True)
class Reduction:
    cycle: Cycle
    curves: dict[str, Array]
    """Z0 at each of `PHASES`. If the cycle has a σ, then Z1, I0 and I1 too."""
    ranks: Array | None

    def figures(self) -> dict[str, Any]:
        cycle, ranks, response = self.cycle, self.ranks, self.curves["Z0"]
        size, no_sigma = cycle.states.shape[1], why_no_amplitude(cycle)
        return {
            "period": cycle.period,
            "multipliers": [[float(value.real), float(value.imag)] for value in cycle.multipliers],
            "leading_multiplier": float(abs(cycle.multipliers[0])),
            "floquet_exponent": None if no_sigma else find_amplitude(cycle).exponent,
            "no_sigma": no_sigma,
            "prc_min": float(response.min()),
            "prc_min_phase": float(PHASES[response.argmin()]),
            "prc_max": float(response.max()),
            "prc_max_phase": float(PHASES[response.argmax()]),
            "variables": size,
            "rank": None if ranks is None else int(ranks.max()),
            "full_rank_share": None if ranks is None else float(np.mean(ranks == size)),
            "controllable": None if ranks is None else bool(ranks.max() == size),
        }

    def write_csv(self, path: Path) -> None:
        """Write the curves in the form that `load_prc` reads."""
        columns = {"phase_rad": PHASES, **self.curves}
        columns["period"] = np.full(len(PHASES), self.cycle.period)
        write_table(path, columns, np.column_stack(list(columns.values()))[::STRIDE].tolist())


def reduce_model(source: str) -> Reduction:
    cycle = load_cycle(source)
    if why_no_amplitude(cycle):
        curves = {"Z0": cycle.along_input(cycle.phase_gradient)}
    else:
        curves = dict(zip(("Z0", "Z1", "I0", "I1"), find_amplitude(cycle).curves.T, strict=True))
    return Reduction(cycle, curves, bracket_ranks(cycle))
