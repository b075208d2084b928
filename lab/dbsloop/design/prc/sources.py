"""The places that a phase response curve can come from."""

import math
from dataclasses import replace
from pathlib import Path

from dbs_plant.models.equations import EQUATIONS
from dbs_protocol.errors import InputError
from dbs_protocol.settings import suggestion
from dbsloop.design.cycle import PHASES, load_cycle
from dbsloop.design.model import names_a_model
from dbsloop.design.prc.curve import MAX_HARMONICS, Prc
from dbsloop.design.prc.file import read_prc
from dbsloop.design.prc.measured import measure_prc

# Zimet, Rajabi and Moehlis 2025, Eq. 12-13, with Z_d = 0.5 and ω = 1.
_CLOSED_FORMS = {"sinusoidal": (0j, -0.5j), "sniper": (0.5 + 0j, -0.5 + 0j)}


def load_prc(source: str, period: float | None = None) -> Prc:
    """Load a curve from a closed form's name, a model, a CSV file, or a run with test pulses."""
    path = Path(source).expanduser()
    if source in _CLOSED_FORMS:
        prc = Prc(math.tau, _CLOSED_FORMS[source])
    elif names_a_model(source):
        cycle = load_cycle(source)
        response = cycle.along_input(cycle.phase_gradient)
        prc = Prc.from_samples(cycle.period, PHASES, response, MAX_HARMONICS)
    elif path.is_dir():
        prc = measure_prc(path)
    elif path.exists():
        prc = read_prc(path, period)
    else:
        names = [*_CLOSED_FORMS, *EQUATIONS.kinds()]
        raise InputError(
            f"'{source}' is neither a file nor a known curve.{suggestion(source, names)} "
            f"The curves: {', '.join(names)}."
        )
    return prc if period is None else replace(prc, period=period)
