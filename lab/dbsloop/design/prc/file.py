"""Reads a phase response curve from a text file of columns."""

import math
import re
from pathlib import Path

import numpy as np

from dbs_plant.files.text.table import read_table
from dbs_protocol.errors import InputError
from dbsloop.design.model import Array
from dbsloop.design.prc.curve import MAX_HARMONICS, Prc

_FEWEST_ROWS = 5  # one harmonic has three coefficients, and its error needs some rows to spare
_WIDEST_GAP = 0.3  # of a cycle: across more, even the first harmonic is a guess
_OVERSHOOT = 1.05  # phases may span this many cycles, as a last row often repeats the first
_TURNS = {r"(?<![a-z])rad": math.tau, "deg|°": 360.0, "cycle|turn|fraction": 1.0}
_RESPONSE = r"response|prc|shift|advance|delta|δ|^z(?![a-z])"


def read_prc(path: Path, period: float | None) -> Prc:
    names, rows = read_table(path)
    names = [name.lower() if any(names) else f"column {i}" for i, name in enumerate(names)]
    periods = _matching(names, "^period")
    responses = _matching(names, _RESPONSE)
    others = [index for index in range(len(names)) if index not in periods and names[index]]
    named = [index for index in _matching(names, "phase|theta|θ|phi") if index not in responses]
    phase = next(iter(named + [index for index in others if index not in responses]), None)
    response = next((index for index in responses + others if index != phase), None)
    if phase is None or response is None:
        raise InputError(f"{path} needs two columns: the phase and the response.")

    if period is None:
        given = rows[:, periods].ravel()
        period = next((float(value) for value in given if 0 < value < 1e9), None)
        if period is None:
            raise InputError(f"{path} has no period column with a positive value. Give --period.")
    phases, values = rows[np.isfinite(rows[:, [phase, response]]).all(axis=1)][
        :, [phase, response]
    ].T
    if len(phases) < _FEWEST_ROWS:
        raise InputError(f"{path} needs at least {_FEWEST_ROWS} rows with a phase and a response.")
    phases = phases * math.tau / (_stated_turn(names[phase]) or _guessed_turn(path, phases))
    values = values * math.tau / (_stated_turn(names[response]) or math.tau)
    return _fit(path, period, phases, values)


def _matching(names: list[str], pattern: str) -> list[int]:
    return [index for index, name in enumerate(names) if re.search(pattern, name)]


def _stated_turn(name: str) -> float | None:
    return next((turn for pattern, turn in _TURNS.items() if re.search(pattern, name)), None)


def _guessed_turn(path: Path, phases: Array) -> float:
    for turn in sorted(_TURNS.values()):
        if (1 - _WIDEST_GAP) * turn <= np.ptp(phases) <= _OVERSHOOT * turn:
            return turn
    raise InputError(
        f"The phases in {path} run from {phases.min():g} to {phases.max():g}, which is not one "
        "cycle in any unit. Name the column phase_rad, phase_cycles or phase_deg."
    )


def _fit(path: Path, period: float, phases: Array, values: Array) -> Prc:
    """The Bayesian information criterion limits the harmonics, as Z′ magnifies noise."""
    ordered, count = np.sort(phases % math.tau), len(phases)
    widest_gap = np.diff(ordered, append=ordered[0] + math.tau).max()
    if widest_gap > _WIDEST_GAP * math.tau:
        raise InputError(
            f"The phases in {path} leave {widest_gap / math.tau:.0%} of a cycle empty."
        )
    most = min(MAX_HARMONICS, count // 3, int(math.pi / widest_gap))

    def criterion(prc: Prc) -> float:
        error = np.mean((prc(phases) - values) ** 2) + 1e-14 * np.mean(values**2) + 1e-300
        return count * math.log(error) + 2 * len(prc.coefficients) * math.log(count)

    choices = np.unique(np.geomspace(1, most, 30).round().astype(int))
    return min((Prc.from_samples(period, phases, values, n) for n in choices), key=criterion)
