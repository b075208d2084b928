"""Warnings about settings that the limits or the device override."""

from collections.abc import Iterator
from typing import Any

from dbs_controller.dsp.peaks import FEWEST_SAMPLES, USUAL_BAND_HZ
from dbs_controller.experiment.conductor import Conductor
from dbs_controller.settings import ControllerSettings
from dbs_controller.strategies.base import CURRENT_KEYS, Context, Strategy
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.pulse_size import PulseSize
from dbs_protocol.settings import Settings

# A current within this factor of the one that was set is not worth a warning.
_ALIKE = 1.02


def culprits(strategy: Settings, endings: tuple[str, ...]) -> str:
    """List the non-zero settings whose names have one of these endings, with their values."""
    found = _numbers(strategy.model_dump(), "controller.strategy")
    return ", ".join(
        f"{key} = {value:g}" for key, value in found if key.endswith(endings) and value
    )


def overruled(settings: ControllerSettings, context: Context, built: Strategy) -> Iterator[str]:
    limits, device, strategy = context.limits, context.device, settings.strategy
    for key, allowed in (
        ("max_current_ma", limits.peak_ma),
        ("clinical_rate_hz", limits.max_pulse_rate_hz),
    ):
        value = getattr(strategy, key, None)
        if value and value > allowed and value != type(strategy).model_fields[key].default:
            yield f"controller.strategy.{key} is {value:g}, but the limits allow {allowed:g}."
    yield from _larger_than_set(strategy, built)
    for key, value in settings.limits:
        if value not in (Limits.model_fields[key].default, held := getattr(limits, key)):
            yield f"controller.limits.{key} is {value:g}, but the device holds it to {held:g}."
    search_hz = getattr(settings.estimator, "search_hz", None)
    top_hz = device.rate_hz / FEWEST_SAMPLES
    if search_hz and search_hz != USUAL_BAND_HZ and search_hz[1] > top_hz:
        yield (
            f"controller.estimator.search_hz ends at {search_hz[1]:g} Hz, but {device.rate_hz:g} "
            f"samples a second allow {top_hz:g}."
        )


def _larger_than_set(strategy: Settings, built: Strategy) -> Iterator[str]:
    peak_ma = (built.largest_pulse() or PulseSize()).current_ma
    for key in CURRENT_KEYS:
        value = getattr(strategy, key, None)
        if not isinstance(value, float) or peak_ma <= _ALIKE * abs(value):
            continue
        text = f"controller.strategy.{key} is {value:g}, but pulses reach {peak_ma:.4g} mA"
        if not isinstance(built, Conductor):
            yield f"{text}, in their recharge or by rounding to the device's steps."
        elif value != type(strategy).model_fields[key].default:
            yield f"{text}. See the currents and the recharges in experiment.conditions."


def _numbers(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, float]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}.{key}")
        elif isinstance(value, int | float):
            yield f"{prefix}.{key}", value
