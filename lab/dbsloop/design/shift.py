"""Minimum-energy phase shifts: OC1 and OC2 of Orieux, Guillamon and Huguet 2023, §5."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dbs_protocol.errors import DbsloopError
from dbs_protocol.wire.table import StimulusTable
from dbsloop.design import full_model
from dbsloop.design.amplitude import find_amplitude
from dbsloop.design.cycle import Cycle, load_cycle
from dbsloop.design.model import Array
from dbsloop.design.optimiser import Problem, solve, waveform_figures
from dbsloop.design.reduced import Reduced
from dbsloop.design.settings import ShiftDesign

PIECES = 200


@dataclass(frozen=True)
class Response:
    """The full model's response, at the start and after each piece of the input."""

    states: Array
    sigma: Array | None
    shift_cycles: float
    """The lasting shift. Positive is an advance."""


@dataclass(frozen=True)
class Shift:
    settings: ShiftDesign
    cycle: Cycle
    levels: Array
    table: StimulusTable

    @cached_property
    def response(self) -> Response:
        cycle = self.cycle
        states = full_model.play(cycle, cycle.states[0], self.levels, self.table.duration)
        phases, sigma = full_model.coordinates(cycle, states)
        turns = np.unwrap(phases)[-1] / math.tau - phases[0] / math.tau
        return Response(states, sigma, float(turns - self.settings.duration))

    def figures(self) -> dict[str, Any]:
        sigma = self.response.sigma
        return {
            "period": self.cycle.period,
            "duration": self.table.duration,
            **waveform_figures(self.levels, self.table.duration),
            "target_shift_cycles": 1 - self.settings.duration,
            "shift_cycles": self.response.shift_cycles,
            "sigma_peak": None if sigma is None else float(np.abs(sigma).max()),
            "sigma_rms": None if sigma is None else float(np.sqrt(np.mean(sigma**2))),
        }


def design_shift(settings: ShiftDesign) -> Shift:
    """Design the one waveform, starting at phase 0, that gives the shift at the least cost."""
    cycle = load_cycle(settings.model)
    duration = settings.duration * cycle.period
    levels = _levels(settings, cycle) if settings.duration != 1 else np.zeros(PIECES)
    table = StimulusTable(
        design=settings.model_dump(),
        period=cycle.period,
        duration=duration,
        balanced=settings.balanced,
        caps=(settings.u_max or max(float(np.abs(levels).max()), 1e-12),),
        waveforms=((tuple(levels.tolist()),),),
    )
    return Shift(settings, cycle, levels, table)


def _levels(settings: ShiftDesign, cycle: Cycle) -> Array:
    response = cycle.along_input(cycle.phase_gradient)
    if not response.any():
        raise DbsloopError("The shift is out of reach: the input does not move this model's phase.")
    duration, cap = settings.duration * cycle.period, settings.u_max or math.inf
    if settings.alpha or settings.order:
        amplitude = find_amplitude(cycle)
        curves = amplitude.curves * [1, settings.order, 1, settings.order]
        system = Reduced.from_curves(cycle.period, curves, amplitude.exponent)
    else:
        system = Reduced.from_curves(cycle.period, response)
        if settings.u_max:
            _check_reach(settings, cycle.period, cap * np.abs(response))
    level = math.tau * abs(1 - settings.duration) / duration / np.sqrt(np.mean(response**2))
    levels = solve(
        Problem(
            system=system,
            duration=duration,
            pieces=PIECES,
            start_phase=0.0,
            energy_weight=1.0,
            cost_weight=settings.alpha,
            cap=cap,
            balanced=settings.balanced,
            typical_level=level,
            typical_cost=level**2 * duration,
        )
    )
    if levels is None:
        raise DbsloopError(
            f"The design does not converge: a cycle of {settings.duration:g} periods seems out of "
            "reach. Bring --duration nearer to 1, or relax --u-max, --alpha or --balanced."
        )
    return levels


def _check_reach(settings: ShiftDesign, period: float, authority: Array) -> None:
    """Refuse a duration outside the range that a bang-bang input at the cap can reach."""
    share = authority * period / math.tau
    shortest = np.mean(1 / (1 + share))
    longest = np.mean(1 / (1 - share)) if share.max() < 1 else math.inf
    if not shortest < settings.duration < longest:
        raise DbsloopError(
            f"The shift is out of reach: with an input of at most {settings.u_max:g}, a cycle "
            f"lasts from {shortest:.3f} to {longest:.3f} periods."
        )
