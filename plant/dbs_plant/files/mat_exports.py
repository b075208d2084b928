"""What vendors' programs write when they export to MATLAB."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from dbs_plant.files.signal_file import ReadError, SignalFile, Trace, distinct
from dbs_plant.files.time_axis import SECONDS, time_unit

Arrays = dict[str, Any]
Texts = dict[str, list[str]]


def labchart(arrays: Arrays, texts: Texts) -> SignalFile | None:
    """One vector holds every channel of every block, end to end."""
    if not {"data", "datastart", "dataend", "samplerate"} <= arrays.keys():
        return None
    titles = texts.get("titles") or [
        f"channel {i}" for i in range(len(np.atleast_1d(arrays["datastart"])))
    ]

    def table(name: str, default: float) -> Any:
        """A row for each block."""
        values = arrays.get(name, np.full(np.shape(arrays["datastart"]), default))
        if np.size(values) % len(titles):
            raise ReadError(f"{name} does not fit the {len(titles)} titles. Export it again.")
        return np.reshape(values, (len(titles), -1)).T

    starts, ends, rates, scales, offsets, units = (
        table(*each)
        for each in (
            *((name, 0) for name in ("datastart", "dataend", "samplerate")),
            *(("scaleunits", 1), ("scaleoffset", 0), ("unittextmap", 0)),
        )
    )
    places, unit_names = (
        [tuple(each) for each in np.argwhere(starts > 0)],
        texts.get("unittext", []),
    )

    def load(picks: Sequence[int]) -> list[Trace]:
        return [
            Trace(
                (arrays["data"].ravel()[int(starts[at]) - 1 : int(ends[at])] + float(offsets[at]))
                * scales[at],
                float(rates[at]),
                start=f"block {at[0] + 1}",
                unit=unit_names[int(units[at]) - 1] if 0 < units[at] <= len(unit_names) else "",
            )
            for at in (places[pick] for pick in picks)
        ]

    return SignalFile(distinct(titles[channel] for _, channel in places), load)


def own_rate(name: str, arrays: Arrays, texts: Texts) -> float | None:
    """Where an export gives it under another name than a rate's, or in another unit."""
    scope = re.sub(r"[^.]+$", "", name)
    if (khz := _number(arrays, f"{name}_KHz")) is not None:  # AlphaOmega
        return 1e3 * khz
    if name == f"{scope}values" and (interval := _number(arrays, f"{scope}interval")):  # Spike2
        return 1 / interval
    unit = time_unit(texts.get(f"{scope}isi_units", [""])[0]) or ""
    if (isi := _number(arrays, f"{scope}isi")) and unit in SECONDS:  # BIOPAC
        return 1 / (isi * SECONDS[unit])
    return None


def _number(arrays: Arrays, name: str) -> float | None:
    found = arrays.get(name)
    return float(found.item()) if isinstance(found, np.ndarray) and found.size == 1 else None
