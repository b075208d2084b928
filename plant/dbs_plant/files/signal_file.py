"""What the reader of every format returns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A shorter array is a list of settings or events, and not a signal.
MIN_SAMPLES = 16
# A given rate within this share of the file's is the same rate, measured or rounded otherwise.
_RATE_TOLERANCE = 0.01


class ReadError(Exception):
    """A fault in a file's content. `read_signal` puts the file's name in front of it."""


@dataclass(frozen=True)
class Trace:
    """The samples of one channel."""

    values: Floats
    rate_hz: float | None = None
    notes: tuple[str, ...] = ()
    # Tells apart the recordings of a file that holds several.
    start: str = ""


@dataclass(frozen=True)
class SignalFile:
    """A file's signal channels. `load` takes indices into `names` and reads only those."""

    names: Sequence[str]
    load: Callable[[Sequence[int]], list[Trace]]


def rates_agree(given_hz: float, file_hz: float) -> bool:
    return abs(given_hz - file_hz) <= _RATE_TOLERANCE * file_hz


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with " #2", " #3"... after the repeats."""
    result: dict[str, None] = {}
    for name in names:
        candidate, count = name, 1
        while candidate in result:
            count += 1
            candidate = f"{name} #{count}"
        result[candidate] = None
    return list(result)
