"""Which channels are voltages."""

import re

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "micro": 1e-6, "n": 1e-9} | dict.fromkeys(
    "uµμ", 1e-6
)


def volts(unit: str) -> float | None:
    """Return the volts in one `unit`, or None if that is unknown or is not a voltage."""
    match = re.fullmatch(r"(.*?)(V|[Vv]olts?)", unit.strip())
    return _PREFIXES.get(match[1]) if match else None
