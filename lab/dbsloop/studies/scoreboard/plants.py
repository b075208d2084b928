"""The scoreboard's plants: presets, and others drawn at random around their models."""

import math
from typing import Any

import numpy as np

from dbs_plant.models.tissue.base import TissueSettings
from dbsloop.config import Config, load_config

TISSUES = ("tremor", "stn-gpe-cycle", "stn-gpe-bursts", "cortex-loop", "beta-bursts")
POPULATIONS = ("bonhoeffer-van-der-pol", "rossler")

# The device allows no other pulses, whichever strategy asks.
_CLINICAL_LIMITS = {"max_phase_width_us": 300, "max_waveform_ms": 1}
_FREQUENCIES_HZ = 3.0, 40.0
_LONGEST_DELAY_CYCLES = 2.0
_GAINS = 0.1, 10.0
_NOISES = 0.5, 2.0


def named(name: str, clinical: bool) -> Config:
    """Return the config of a tissue, a population, a preset or a file.

    With `clinical`, return its clinical-pulse variant.
    """
    source = f"{name}-clinical" if clinical and name in TISSUES else name
    changes: dict[str, Any] = {}
    if name in POPULATIONS:
        source, changes = "self-tuning", {"plant.model.kind": name}
    if clinical:
        own = load_config(source, changes).plant.stimulator.limits
        changes["plant.model.anodic_share"] = 0
        for key, most in _CLINICAL_LIMITS.items():
            changes[f"plant.stimulator.limits.{key}"] = min(most, getattr(own, key))
    return load_config(source, changes)


def drawn(number: int, clinical: bool) -> tuple[str, Config]:
    """Return the name and the config of a random plant, which `number` seeds."""
    rng = np.random.default_rng([number, len(TISSUES)])

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    name = TISSUES[number % len(TISSUES)]
    base = named(name, clinical)
    model, frequency_hz = base.plant.model, between(*_FREQUENCIES_HZ)
    assert isinstance(model, TissueSettings)
    changes = {
        "speed": frequency_hz * model.circuit().cycle_s,
        "delay_ms": 1e3 * rng.uniform(0, _LONGEST_DELAY_CYCLES) / frequency_hz,
        "input_per_ma": model.input_per_ma * between(*_GAINS) * rng.choice((-1, 1)),
        "measurement_noise": rng.uniform(0, 1),
        "noise_scale": between(*_NOISES),
    }
    if name == "beta-bursts":
        changes |= {"damping_per_s": between(2, 8), "input_angle_rad": rng.uniform(0, math.tau)}
    elif name.startswith("stn-gpe"):
        changes["disease"] = rng.uniform(0.25, 0.3) if "bursts" in name else rng.uniform(0.33, 0.6)
    overrides = {f"plant.model.{key}": float(value) for key, value in changes.items()}
    return f"{number}: {name}", load_config(base.model_dump(exclude_none=True), overrides)
