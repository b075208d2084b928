"""The config of a run that confirms a scan's best phase, whose effect has a selection bias."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dbsloop.runs.analysis.experiment.blocks import Row
from dbsloop.runs.analysis.experiment.statistics import aimed, mean_deg

# Two groups of 2 × (1.96 + 1.64)² × (SD ÷ effect)² blocks give 95% power at the 5% level.
_POWER = 26.0
_FEWEST_REPEATS, _MOST_REPEATS = 10, 40


def confirmation(
    config: dict[str, Any], rows: Sequence[Row], found: dict[str, Any]
) -> dict[str, Any]:
    """Return the confirming run's config, given the scan's `config`, blocks and results."""
    # The pulses land a little off their target, and will again.
    off_deg = mean_deg(np.array([row["phase_deg"] - row["target_deg"] for row in aimed(rows)]))
    target_deg = round(found["best_phase_deg"] - (off_deg or 0)) % 360
    experiment = config["experiment"]
    scanned = next(
        each for each in experiment["conditions"] if each.keys() & {"phases", "phase_deg"}
    )
    best = {key: value for key, value in scanned.items() if key == "strategy"}
    conditions = [best | {"name": "best phase", "phase_deg": target_deg}, {"control": "none"}]
    repeats = _MOST_REPEATS
    if found["effect"] and found["effect"] < 1 and found["block_sd"]:
        needed = math.ceil(_POWER * (found["block_sd"] / math.log(found["effect"])) ** 2)
        repeats = max(_FEWEST_REPEATS, min(_MOST_REPEATS, needed))
    return config | {
        "description": f"Pulses aimed at {target_deg}° against a sham",
        "seed": (config["seed"] + 1) % 2**63,  # or a model would have the same noise again
        "duration_s": math.inf,
        "experiment": experiment | {"conditions": conditions, "repeats": repeats},
    }
