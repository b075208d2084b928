"""An oscillator's equations as a vector field on arrays, with its derivatives and its flow."""

import runpy
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from dbs_plant.models.equations import EQUATIONS
from dbs_plant.models.equations.base import Equations
from dbs_protocol.errors import DbsloopError, InputError

Array = NDArray[np.float64]
COMPLEX_STEP = 1e-30
"""The step h of complex-step differentiation: f′(x) = Im f(x + ih) / h, to rounding error."""


@dataclass(frozen=True)
class Model:
    """A state's variables are on its last axis. Any axes before it hold independent states."""

    equations: Equations

    def field(self, states: Any, u: complex = 0.0) -> Any:
        rates = np.empty_like(states)
        values = type(self.equations).field(tuple(states.T), self.equations.parameters, u)
        for index, value in zip(range(states.shape[-1]), values, strict=True):
            rates.T[index] = value
        return rates

    def jacobian(self, states: Array) -> Array:
        perturbed = states[..., None, :] + 1j * COMPLEX_STEP * np.eye(states.shape[-1])
        columns: Array = self.field(perturbed).imag / COMPLEX_STEP
        return columns.swapaxes(-1, -2)

    def input_direction(self, states: Array) -> Array:
        direction: Array = self.field(states + 0j, 1j).imag
        return direction

    def solve(self, states: Array, duration: float, u: float = 0.0, **options: Any) -> Any:
        """Integrate with `solve_ivp`, and return its solution, in which the states are
        flattened."""

        def rates(time: float, flat: Array) -> Any:
            return self.field(flat.reshape(states.shape), u).ravel()

        options = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12} | options
        with np.errstate(all="ignore"):
            solution = solve_ivp(rates, (0, duration), states.ravel(), **options)
        if not solution.success:
            raise DbsloopError(f"The state of the model '{self.equations.kind}' diverges.")
        return solution

    def flow(self, states: Array, duration: float, u: float = 0.0) -> Array:
        ends: Array = self.solve(states, duration, u).y[:, -1].reshape(states.shape)
        return ends


def names_a_model(source: str) -> bool:
    return source in EQUATIONS.kinds() or ".py:" in source or source.endswith(".py")


def load_model(source: str) -> Model:
    """Load a registered kind of equations, or FILE.py:CLASS, which is run as Python."""
    if source.endswith(".py"):
        raise InputError(f"Name the class too, as in {source}:MyModel.")
    if ".py:" in source:
        return _from_file(source)
    try:
        return Model(EQUATIONS.parse({"kind": source}))
    except ValueError as error:
        raise InputError(f"The model: {error}. Or give FILE.py:CLASS.") from None


def _from_file(source: str) -> Model:
    file, _, name = source.rpartition(":")
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    # A config can name this file, so the person who runs the config may not expect it.
    notice = f"Running {path.absolute()} as Python code, to load the model '{name}'."
    print(notice, file=sys.stderr, flush=True)
    try:
        found = runpy.run_path(str(path)).get(name)
    except Exception as error:
        raise InputError(f"{path} fails to load: {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Equations)):
        raise InputError(f"{path} has no subclass of Equations that is named '{name}'.")
    try:
        model = Model(found(kind=name) if found.model_fields["kind"].is_required() else found())  # type: ignore[call-arg]
        start = np.array(found.start, float)
        if len(found.variables) != len(start):
            raise ValueError("`variables` and `start` differ in length")
        with np.errstate(all="ignore"):
            if not np.isfinite(model.jacobian(start)).all():
                raise ValueError("`field` is not finite at `start`")
    except Exception as error:
        raise InputError(
            f"{source} cannot be evaluated: {type(error).__name__}: {error}\nIt needs `variables`, "
            "`start`, a default for each parameter, and a `field` that gives a rate for each "
            "variable and works on complex arrays (numpy's functions do, and math's do not)."
        ) from None
    return model
