"""The Bonhoeffer-van der Pol kernel beside NumPy and Brian2, all with classical Runge-Kutta."""

import json
import math
import subprocess
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from dbs_plant.models.population.bonhoeffer_van_der_pol import BonhoefferVanDerPol
from dbs_protocol.errors import InputError
from dbsloop.runs.recording.data import Array

SIZES = (1000, 10_000, 100_000)
_STEP = 0.2
_UNIT_STEPS = 10**7


def measure(brian2_python: Path | None) -> dict[str, Any]:
    """Nanoseconds for one step of one unit, the best of three tries."""
    results: dict[str, dict[str, float]] = {"dbsloop": {}, "numpy": {}}
    for size in SIZES:
        steps = _UNIT_STEPS // size
        model = BonhoefferVanDerPol(size=size).build(None, np.random.default_rng(0))
        bias, state = BonhoefferVanDerPol(size=size).draw(np.random.default_rng(0))
        # Steps come in threes, as between two samples at the default rate.
        ours = _best(model.free_run, 3 * _STEP, steps // 3) / (steps // 3 * 3)
        theirs = _best(numpy_steps, state, bias, steps // 5) / (steps // 5)
        results["dbsloop"][str(size)] = round(1e9 * ours / size, 2)
        results["numpy"][str(size)] = round(1e9 * theirs / size, 2)
    if brian2_python:
        results["brian2"] = _brian2(brian2_python)
    return results


def numpy_steps(state: Array, bias: Array, steps: int) -> Array:
    def slope(state: Array) -> Array:
        x, y = state
        return np.array([x - x * x * x / 3 - y + bias + 0.03 * x.mean(), 0.1 * (x - 0.8 * y + 0.7)])

    for _ in range(steps):
        first = slope(state)
        second = slope(state + _STEP / 2 * first)
        third = slope(state + _STEP / 2 * second)
        state = state + _STEP / 6 * (first + 2 * (second + third) + slope(state + _STEP * third))
    return state


def _best(call: Callable[..., object], *arguments: object) -> float:
    best_s = math.inf
    for _ in range(3):
        start_s = perf_counter()
        call(*arguments)
        best_s = min(best_s, perf_counter() - start_s)
    return best_s


def _brian2(python: Path) -> dict[str, float]:
    script = Path(__file__).with_name("brian2_kernel.py")
    command = [str(python), "-P", str(script), str(_UNIT_STEPS), *map(str, SIZES)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise InputError(f"Cannot run {python}: {error.strerror}.") from None
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        raise InputError(f"Brian2 failed under {python}: {reason}")
    result: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
    return result
