"""Magnitude-constrained optimal desynchronization (Zimet, Rajabi and Moehlis 2025, Eq. 4-11)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rich.console import Console
from rich.progress import track

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.wire.table import StimulusTable
from dbsloop.design import full_model
from dbsloop.design.cycle import PHASES, Cycle, load_cycle
from dbsloop.design.model import Array, names_a_model
from dbsloop.design.optimiser import Problem, solve, waveform_figures
from dbsloop.design.prc.curve import Prc
from dbsloop.design.prc.sources import load_prc
from dbsloop.design.reduced import Reduced
from dbsloop.design.settings import DesyncDesign

PIECES = 192
_LINEAR_GAPS_RAD = (1e-6, 0.1)  # below is solver error, and above the growth saturates
_MOST_CYCLES = 50  # for a pair of phases that neither diverges nor converges


@dataclass(frozen=True)
class Desync:
    settings: DesyncDesign
    prc: Prc
    table: StimulusTable

    def figures(self) -> dict[str, Any]:
        """Return the figures of the waveforms for phase 0: the first cap's, and all under
        `rows`."""
        from_model = names_a_model(self.settings.prc) and self.settings.period is None
        cycle = load_cycle(self.settings.prc) if from_model else None
        rows = [
            {"u_max": cap} | self._entry_figures(np.array(row[0]), cycle)
            for cap, row in zip(self.table.caps, self.table.waveforms, strict=True)
        ]
        return {"period": self.prc.period, "balanced": self.table.balanced, **rows[0], "rows": rows}

    def _entry_figures(self, levels: Array, cycle: Cycle | None) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "lyapunov": lyapunov(self.prc, levels),
            "lyapunov_fit": lyapunov_fit(self.prc, levels),
            **waveform_figures(levels, self.prc.period),
        }
        if cycle:
            figures["full_model"] = full_model.divergence(cycle, levels)
        return figures


def design_desync(settings: DesyncDesign) -> Desync:
    if math.isinf(settings.beta) and not settings.u_max:
        raise InputError("An infinite beta needs a cap on the input. Give --u-max.")
    prc = load_prc(settings.prc, settings.period)
    if not np.abs(prc(PHASES, 1)).max() > 1e-9 * np.abs(prc(PHASES)).max():
        raise InputError(f"The curve '{settings.prc}' is flat, so no input can pull phases apart.")
    caps, count = settings.u_max or (math.inf,), settings.phases
    console, found = Console(stderr=True), {}
    entries = [(cap, k) for cap in caps for k in range(count)]
    hidden = not console.is_terminal
    for cap, k in track(entries, "Designing", console=console, transient=True, disable=hidden):
        levels = optimal_levels(prc, settings.beta, cap, settings.balanced, math.tau * k / count)
        found[cap, k] = tuple(levels.tolist())
    table = StimulusTable(
        # JSON has no infinity.
        design=settings.model_dump() | ({"beta": "inf"} if math.isinf(settings.beta) else {}),
        period=prc.period,
        duration=prc.period,
        balanced=settings.balanced,
        caps=settings.u_max or (float(np.abs(list(found.values())).max()),),
        waveforms=tuple(tuple(found[cap, k] for k in range(count)) for cap in caps),
    )
    return Desync(settings, prc, table)


def optimal_levels(
    prc: Prc, beta: float, cap: float, balanced: bool, start_phase: float = 0.0
) -> Array:
    """Minimise ∫ (u² / β − Z′(θ) u) dt over one period, in which θ gains 2π."""
    system = _system(prc)
    slope = float(np.sqrt(np.mean(system.cubics[:, 0, 2] ** 2)))
    # Beyond ω / Z′ the input pins the phase, so the first steps should be no larger.
    level = min(cap, beta * slope / 2, math.tau / prc.period / slope)
    levels = solve(
        Problem(
            system=system,
            duration=prc.period,
            pieces=PIECES,
            start_phase=start_phase,
            energy_weight=1 / beta,
            cost_weight=-1.0,
            cap=cap,
            balanced=balanced,
            typical_level=level,
            typical_cost=level * slope * prc.period,
        )
    )
    if levels is None:
        raise DbsloopError(
            f"The design does not converge from phase {start_phase:.2f} rad. An input this strong "
            "can stop the phase: lower --u-max or --beta."
        )
    return levels


def lyapunov(prc: Prc, levels: ArrayLike, start_phase: float = 0.0) -> float:
    """Return the Lyapunov exponent Λ = (1 / T) ∫ Z′(θ) u dt of Eq. 14.

    `levels` are the equal pieces of a waveform that lasts one period T.
    """
    path = _system(prc).run(np.array(levels, float), prc.period, start_phase)
    return float(path[-1, 2] / prc.period)


def pair_gaps(prc: Prc, levels: ArrayLike) -> Array:
    """The gap of a pair that starts 0.001 rad apart, after each cycle, until it passes 0.1 rad.

    The first of the pair triggers the waveform at phase 0, and a design returns it there.
    Wider gaps saturate, and the paper too leaves those out of its fit.
    """
    system, waveform, gaps = _system(prc), np.array(levels, float), [full_model.PAIR_GAP_RAD]
    first = system.run(waveform, prc.period, 0.0)[-1, 0]
    while _LINEAR_GAPS_RAD[0] < gaps[-1] < _LINEAR_GAPS_RAD[1] and len(gaps) <= _MOST_CYCLES:
        gaps.append(system.run(waveform, prc.period, gaps[-1])[-1, 0] - first)
    return np.maximum(gaps, 1e-12)


def lyapunov_fit(prc: Prc, levels: ArrayLike) -> float:
    """The paper's Λfit: the slope of the gap's logarithm against time."""
    gaps = pair_gaps(prc, levels)
    return float(np.polyfit(prc.period * np.arange(len(gaps)), np.log(gaps), 1)[0])


@lru_cache(maxsize=8)
def _system(prc: Prc) -> Reduced:
    return Reduced.from_curves(prc.period, prc(PHASES))
