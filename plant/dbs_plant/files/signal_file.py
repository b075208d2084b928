"""What the reader of every format returns."""

import io
import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A shorter array is a list of settings or events, and not a signal.
MIN_SAMPLES = 16
# A given rate within this share of the file's is the same rate, measured or rounded otherwise.
_RATE_TOLERANCE = 0.01
LONGEST_PAUSE_S = 60.0
"""A longer one is closed up, as nobody would wait through it."""
VALUES_AT_ONCE = 1 << 22
"""The number of values read at once, where a channel cannot be read without the others."""
_QUOTED = 200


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
    unit: str = ""


@dataclass(frozen=True)
class SignalFile:
    """A file's signal channels. `load` takes indices into `names` and reads only those."""

    names: Sequence[str]
    load: Callable[[Sequence[int]], list[Trace]]
    auxiliary: Collection[int] = ()
    """The triggers and slow sensors, which are the default channel only if there is no other."""


def joined(parts: Sequence[tuple[float, Floats]], rate_hz: float) -> tuple[Floats, tuple[str, ...]]:
    """Parts, each with its start in seconds, with NaN in the pauses. And notes on those."""
    pieces, pauses = [parts[0][1]], []
    for (before_s, before), (start_s, values) in pairwise(parts):
        missing = round((start_s - before_s) * rate_hz) - len(before)
        if missing:
            pauses.append((sum(map(len, pieces)) / rate_hz, missing / rate_hz))
        pieces += [np.full(missing, np.nan)] if 0 < missing <= LONGEST_PAUSE_S * rate_hz else []
        pieces.append(values)
    notes = []
    if kept := [each for each in pauses if 0 < each[1] <= LONGEST_PAUSE_S]:
        more = f", and {len(kept) - 1} more" if kept[1:] else ""
        notes.append(f"The recording has a gap of {kept[0][1]:.4g} s at {kept[0][0]:.4g} s{more}.")
    if closed := [each for each in pauses if each not in kept]:
        at_s, for_s = closed[0]
        notes.append(f"At {at_s:.4g} s its clock jumps by {for_s:.4g} s; the parts are joined.")
    return (np.concatenate(pieces) if pieces[1:] else pieces[0]), tuple(notes)


@contextmanager
def library(module: str, kind: str) -> Iterator[Any]:
    """Another project's reader, kept quiet, with its failures turned into messages."""
    logging.disable(logging.CRITICAL)
    try:
        with redirect_stdout(io.StringIO()):
            yield import_module(module)
    except ReadError:
        raise
    except ImportError as error:
        package = (error.name or module).partition(".")[0]
        cause = f"Install it with: pip install {package}" if error.name else str(error)
        raise ReadError(f"reading {kind} needs a package that is missing. {cause}") from None
    except FileNotFoundError as error:
        raise ReadError(f"a file that belongs with it is missing ({error}).") from error
    except Exception as error:  # None has an error type of its own for a damaged file.
        cause = " ".join(str(error).split())[:_QUOTED] or type(error).__name__
        raise ReadError(
            f"this is not a readable {kind} file ({cause}). Export or copy it again."
        ) from error
    finally:
        logging.disable(logging.NOTSET)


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
