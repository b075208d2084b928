"""The config that streams a recorded file through the loop."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dbs_plant.recordings import read_signal
from dbs_protocol.errors import InputError
from dbsloop.config import Config, load_config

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
    """The config, and the choices made in it that the user should hear of."""
    if band_hz and not 0 < band_hz[0] < band_hz[1] < float("inf"):
        raise InputError("--band takes two frequencies in Hz, the lower first, both above 0.")
    signal = read_signal(path, channel, reference, rate_hz)
    notes = list(signal.notes)
    if band_hz is None:
        from dbsloop.analysis.rhythm import peak_hz

        peak = peak_hz(signal.values, signal.rate_hz)
        band_hz = (0.75 * peak, 1.25 * peak)
        notes.append(f"The strongest rhythm is at {peak:g} Hz. Choose another with --band LO HI.")
    low_hz, high_hz = band_hz
    centre_hz = (low_hz + high_hz) / 2
    if high_hz >= signal.rate_hz / 2:
        raise InputError(f"--band must end below half the sample rate of {signal.rate_hz:g} Hz.")
    model = {"kind": "recording", "path": path.absolute(), "channel": channel}
    chosen = {
        "description": f"Replay of {path.name}: {signal.name}, {low_hz:g}-{high_hz:g} Hz",
        "plant.rate_hz": signal.rate_hz,
        "plant.model": model | {"reference": reference},
        "controller.estimator.frequency_hz": centre_hz,
        "controller.estimator.relative_bandwidth": (high_hz - low_hz) / centre_hz,
        "link.watchdog_ms": max(100.0, 4e3 / signal.rate_hz),
    }
    base = load_config(_BASE, chosen).model_dump(exclude_unset=True)
    return load_config(base, overrides), notes
