"""Words and units for the keys of a summary, and for what strategies learn."""

import math

_WORDS = {
    "suppression": "suppression (fold)",
    "energy_ma2_s": "energy (mA²·s)",
    "settle_cycles": "time to settle (cycles)",
    "order_parameter.final": "final synchrony (R)",
    "phase_error_deg.sd": "SD of the phase error (°)",
    "frequency_hz": "the rhythm's frequency (Hz)",
    "effect": "a full pulse's effect (SDs of the baseline)",
    "certainty": "certainty of that effect (0 to 1)",
    "clinical": "clinical pulses (1 for yes)",
    "delay_ms": "the tissue's delay (ms)",
    "power": "power in the band (signal²)",
    "min_amplitude": "least amplitude (signal)",
    "coupling": "coupling of the network (model units)",
    "target_x": "X of the target (signal)",
    "target_y": "Y of the target (signal)",
    "gain_ma": "gain (mA for a unit of amplitude)",
    "cycle_seen": "cycle seen (1 for yes)",
}
_UNITS = {
    "s": "s",
    "ms": "ms",
    "us": "µs",
    "hz": "Hz",
    "ma": "mA",
    "nc": "nC",
    "rad": "°",
    "deg": "°",
}


def label(key: str) -> str:
    """Return a key's label, with its unit in brackets if it has one. Phases are in degrees."""
    *words, last = key.rpartition(".")[2].split("_")
    unit = _UNITS.get(last) if words else None
    return _WORDS.get(key) or (f"{' '.join(words)} ({unit})" if unit else " ".join([*words, last]))


def scale(key: str) -> float:
    """Return the factor that converts the key's value to its label's unit."""
    return 180 / math.pi if key.endswith("_rad") else 1.0


def words_and_unit(key: str) -> tuple[str, str]:
    words, _, unit = label(key).removesuffix(")").partition(" (")
    return words, unit


def in_words(key: str, value: float) -> str:
    words, unit = words_and_unit(key)
    if unit == "1 for yes":
        return f"{words}: {'yes' if value else 'no'}"
    unit = "" if unit in ("signal", "signal²", "0 to 1", "model units") else unit
    return f"{words} {scale(key) * value:.3g}{' ' * (unit not in ('', '°'))}{unit}"
