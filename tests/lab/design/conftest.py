import pytest

_CLOCK = """
from dbs_plant.models.equations.base import Equations


def field(state, parameters, u):
    x, y = state
    growth = parameters[0] - x**2 - y**2
    return growth * x - y + u, growth * y + x


class Clock(Equations):
    growth: float = 0.25

    variables = ("x", "y")
    start = (1.0, 0.0)
    field = field


class Damped(Clock):
    growth: float = -0.25


class Unreachable(Clock):
    variables = ("x", "y", "z")
    start = (1.0, 0.0, 0.0)

    def field(state, parameters, u):
        return *field(state[:2], parameters, u), -state[2]


class Ringing(Clock):
    variables = ("x", "y", "p", "q")
    start = (1.0, 0.0, 0.0, 0.0)

    def field(state, parameters, u):
        p, q = state[2:]
        return *field(state[:2], parameters, u), -0.2 * p - 0.3 * q + u, 0.3 * p - 0.2 * q
"""


@pytest.fixture
def own_models(tmp_path):
    """A user's file. `Clock` is the Stuart-Landau oscillator, of radius 0.5 and period 2π."""
    path = tmp_path / "mine.py"
    path.write_text(_CLOCK)
    return path
