"""One run's score, from the true signal of a simulation."""

from typing import Any

import numpy as np

from dbs_plant.emulated.implant import Implant
from dbs_plant.models.base import Drive, Model
from dbs_protocol.errors import InputError
from dbs_protocol.wire.events import EventName
from dbsloop.config import load_config
from dbsloop.runs.analysis.rhythm import mean_field
from dbsloop.runs.analysis.summary import cycle_sd
from dbsloop.runs.recording.data import Array
from dbsloop.session import runner
from dbsloop.studies.compare import matched_sham
from dbsloop.studies.trial import Row

# Of a run's length: its baseline, and the unstimulated signal that S is measured against.
_BASELINE, _REFERENCE = 1 / 6, 5
# A smaller suppression is no benefit, as chance gives as much.
_BENEFIT = 1.1
_VERDICTS = (EventName.NO_EFFECT, EventName.BACKED_OFF, EventName.RESPONSE_CHANGED)


def tissue(config: dict[str, Any], seed: int) -> Model:
    """The model as a run with this seed begins with it."""
    rig = load_config(config, {"seed": seed}).plant_core().rig
    if not isinstance(rig, Implant) or not rig.model.truth or "frequency_hz" not in rig.facts:
        raise InputError("The scoreboard needs a simulated plant that has a rhythm.")
    return rig.model


def frequency_hz(config: dict[str, Any]) -> float:
    return tissue(config, 0).facts["frequency_hz"]


def score(config: dict[str, Any], seed: int, cycles: int) -> Row:
    model = tissue(config, seed)
    rhythm_hz = model.facts["frequency_hz"]
    controller = config["controller"] | {"baseline_s": _BASELINE * cycles / rhythm_hz}
    run = runner.run(config | {"controller": controller}, seed=seed, duration_s=cycles / rhythm_hz)
    field = mean_field(run)
    silence = Drive.silence(len(field), run.rate_hz, model.stimulation_channels)
    free = np.array([model.advance(silence)[1][:, 0] for _ in range(_REFERENCE)])
    half, start = len(field) // 2, round(_BASELINE * len(field))
    usual, left = float(free.std()), float(field[half:].std())
    powers = cycle_sd(field[start:], run.rate_hz / rhythm_hz) ** 2
    names = [event["name"] for event in run.events]
    return {
        "frequency_hz": rhythm_hz,
        "suppression": usual / left,
        "paired_sd_ratio": left / float(free[0, half:].std()),
        "energy_ma2_s": run.summary["energy_ma2_s"],
        "benefit_cycles": _change(powers, usual**2, left**2) if usual > _BENEFIT * left else None,
        **{name.value: names.count(name) for name in _VERDICTS},
        "refused": run.summary["commands"]["refused"],
        "rhythm_lost": names.count(EventName.RHYTHM_LOST),
        "sham": matched_sham(run),
    }


def _change(powers: Array, before: float, after: float) -> int:
    """The cycle at which a step from the one power to the other fits best."""
    return int(np.argmax(np.append(0, np.nancumsum(powers - (before + after) / 2))))
