"""The config that streams a recorded file through the loop."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dbs_controller.dsp.peaks import FEWEST_SAMPLES
from dbs_plant.files import read_signal
from dbs_protocol.errors import InputError
from dbsloop.config import Config, load_config

# Or a third of the file, if that is less.
_CALIBRATION_S = 10.0
# From tremor to low gamma. A slow file's range moves down, to cycles of at most 16 samples.
_SEARCH_HZ = 3.0, 45.0
# The watchdog's usual time, unless that is fewer samples than this.
_WATCHDOG_MS, _WATCHDOG_SAMPLES = 100.0, 4
# A file cannot respond, so there is nothing to adapt to: one balanced pulse at each peak.
_BASE = {
    "controller": {
        "strategy": {
            "kind": "vulnerable-phase",
            "adapt": "off",
            "gain_ma": -0.5,
            "bursts_per_cycle": 1,
            "burst": {"pulses": 1, "recharge_width_us": 3080.0},
        }
    }
}


def replay_config(
    path: Path,
    channel: str | None,
    reference: str | None,
    rate_hz: float | None,
    band_hz: tuple[float, float] | None,
    overrides: Mapping[str, Any],
) -> tuple[Config, list[str]]:
    """The config, and the choices made in reading the file that the user should hear of."""
    if band_hz and not 0 < band_hz[0] < band_hz[1] < math.inf:
        raise InputError("--band takes two frequencies in Hz, the lower first, both above 0.")
    signal = read_signal(path, channel, reference, rate_hz)
    estimator: dict[str, Any] = {"kind": overrides.get("controller.estimator.kind", "forecast")}
    description = f"Replay of {path.name}: {signal.name}"
    if band_hz:
        low_hz, high_hz = band_hz
        if high_hz >= signal.rate_hz / 2:
            raise InputError(
                f"--band must end below half the sample rate of {signal.rate_hz:g} Hz."
            )
        centre_hz = (low_hz + high_hz) / 2
        estimator |= {
            "frequency_hz": centre_hz,
            "relative_bandwidth": (high_hz - low_hz) / centre_hz,
        }
        description += f", {low_hz:g}-{high_hz:g} Hz"
    elif "controller.estimator.frequency_hz" not in overrides:
        low_hz, high_hz = _SEARCH_HZ
        estimator["search_hz"] = (
            min(low_hz, signal.rate_hz / 16),
            min(high_hz, signal.rate_hz / FEWEST_SAMPLES),
        )
    duration_s = min(len(signal.values) / signal.rate_hz, _number(overrides.get("duration_s")))
    model = {"kind": "recording", "path": path.absolute(), "channel": channel}
    chosen = {
        "description": description,
        "plant.rate_hz": signal.rate_hz,
        "plant.model": model | {"reference": reference},
        "controller.estimator": estimator,
        "controller.baseline_s": min(_CALIBRATION_S, round(duration_s / 3, 1)),
        "link.watchdog_ms": max(_WATCHDOG_MS, 1e3 * _WATCHDOG_SAMPLES / signal.rate_hz),
    }
    base = load_config(_BASE, chosen).model_dump(exclude_unset=True)
    return load_config(base, overrides), list(signal.notes)


def _number(value: Any) -> float:
    """A wrong one is left for the config's own check to name."""
    return value if isinstance(value, int | float) and value > 0 else math.inf
