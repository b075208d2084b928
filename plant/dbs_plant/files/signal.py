"""Pick a file's channels, and check the result."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.channels import find_channel
from dbs_plant.files.formats import open_file
from dbs_plant.files.signal_file import MIN_SAMPLES, ReadError, SignalFile, Trace, rates_agree
from dbs_plant.files.time_axis import EPOCH_S
from dbs_protocol.errors import InputError

# A counter's steps are all 0 or one and the same, but for this share where it wraps or skips.
_WRAPS = 0.1
_JUDGED = 10_000  # samples
# So many are tried for a default.
_TRIED = 8
# All of a file's channels are read this many samples at a time, which is 256 MB.
_AT_ONCE = 1 << 25


@dataclass(frozen=True)
class Signal:
    """An evenly sampled signal: a channel minus its reference, NaN where the file has no sample.

    `notes` holds the choices made in reading that the user should see, one sentence each.
    """

    values: NDArray[np.float64]
    rate_hz: float
    name: str
    notes: tuple[str, ...]
    unit: str = ""


def read_signal(
    path: Path,
    channel: str | int | None = None,
    reference: str | int | None = None,
    rate_hz: float | None = None,
) -> Signal:
    """Read `channel` minus `reference`, each a name or a 0-based index, or raise InputError."""
    with _opened(path, rate_hz) as recording:
        return _extract(recording, channel, reference, rate_hz)


def read_all(path: Path, rate_hz: float | None) -> Iterator[Signal]:
    """Each channel as it is, even one that is flat or empty."""
    with _opened(path, rate_hz) as recording:
        first, count = 0, 1
        while picks := range(first, min(first + count, len(recording.names))):
            traces = recording.load(picks)
            for pick, trace in zip(picks, traces, strict=True):
                values = np.where(np.isfinite(trace.values), trace.values, np.nan)
                own_hz = _settle_rate(trace.rate_hz, None if trace.rate_hz else rate_hz)
                yield Signal(values, own_hz, recording.names[pick], trace.notes, trace.unit)
            first, count = picks.stop, 1 + _AT_ONCE // max(1, len(traces[0].values))


def counts(values: NDArray[np.float64]) -> bool:
    """Whether it is a counter of samples or packets, or a clock."""
    steps = np.diff(values[:_JUDGED])
    steps = steps[np.isfinite(steps) & (steps != 0)]
    if len(steps) < MIN_SAMPLES:
        return False
    whole = not (steps % 1).any() and np.mean(steps == np.median(steps)) > 1 - _WRAPS
    return bool(whole or (EPOCH_S[0] < values[0] and np.mean(steps > 0) > 1 - _WRAPS))


@contextmanager
def _opened(path: Path, rate_hz: float | None) -> Iterator[SignalFile]:
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate is {rate_hz:g}. Give the sampling rate in Hz, above 0.")
    try:
        # Libraries warn about metadata that replay never uses. What matters becomes a note.
        with warnings.catch_warnings(action="ignore"):
            recording = open_file(path, rate_hz)
            if not recording.names:
                raise ReadError(
                    "there is no signal channel. Export the recording with its samples."
                )
            yield recording
    except ReadError as error:
        raise InputError(f"{path}: {error}") from error
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Export fewer channels.") from None


def _default(recording: SignalFile) -> tuple[int, Trace, list[str]]:
    """The first channel that is a signal."""
    names, passed = recording.names, list[str]()
    order = sorted(range(len(names)), key=lambda index: index in recording.auxiliary)
    for pick in order[:_TRIED]:
        (trace,) = recording.load([pick])
        known = trace.values[np.isfinite(trace.values)]
        if counts(trace.values):
            passed.append(f"{names[pick]!r} is a counter")
        elif len(names) > 1 and not (len(known) and np.ptp(known)):
            passed.append(f"{names[pick]!r} is flat")
        else:
            note = f"Using {names[pick]!r}, the first signal of {len(names)} channels"
            but = f" ({', '.join(passed)})" if passed else ""
            return pick, trace, [f"{note}{but}; see --channel."] * (len(names) > 1)
    raise ReadError(f"no signal was found: {', '.join(passed)}. Choose a --channel.")


def _extract(
    recording: SignalFile,
    channel: str | int | None,
    reference: str | int | None,
    rate_hz: float | None,
) -> Signal:
    names, notes, traces = recording.names, list[str](), list[Trace]()
    if channel is None:
        pick, trace, notes = _default(recording)
        picks, traces = [pick], [trace]
    else:
        picks = [find_channel(names, channel, "--channel")]
    if reference is not None:
        picks.append(find_channel(names, reference, "--reference"))
        if picks[0] == picks[1]:
            raise ReadError(
                f"{names[picks[0]]!r} is both the channel and the reference, which leaves zero. "
                "Choose another --channel or --reference."
            )
    name = " - ".join(names[pick] for pick in picks)

    traces = traces if len(traces) == len(picks) else recording.load(picks)
    if counts(traces[0].values):
        notes.append(f"{names[picks[0]]!r} is a counter, not a signal.")
    values = traces[0].values if reference is None else _difference(name, *traces)
    values = np.where(np.isfinite(values), values, np.nan)
    missing = int(np.isnan(values).sum())
    _check_usable(name, values, missing)
    notes += [note for trace in traces for note in trace.notes]
    if missing:
        notes.append(f"The file has no value for {missing} of {values.size} samples.")
    rate_hz = _settle_rate(traces[0].rate_hz, rate_hz)
    return Signal(values, rate_hz, name, tuple(dict.fromkeys(notes)), traces[0].unit)


def _difference(name: str, channel: Trace, reference: Trace) -> NDArray[np.float64]:
    if channel.rate_hz != reference.rate_hz and channel.rate_hz and reference.rate_hz:
        cause = f"are sampled at {channel.rate_hz:g} Hz and {reference.rate_hz:g} Hz"
    elif channel.start != reference.start:
        cause = f"start at {channel.start} and {reference.start}"
    elif channel.values.size != reference.values.size:
        cause = f"have {channel.values.size} and {reference.values.size} samples"
    else:
        return channel.values - reference.values
    raise ReadError(
        f"the two channels of {name!r} {cause}. Choose a --reference recorded with the channel."
    )


def _check_usable(name: str, values: NDArray[np.float64], missing: int) -> None:
    if missing and missing == values.size:
        raise ReadError(f"every sample of {name!r} is missing. Choose another --channel.")
    if values.size - missing < MIN_SAMPLES:
        raise ReadError(
            f"{name!r} has too few samples: {values.size - missing}. "
            f"Give a recording with at least {MIN_SAMPLES}."
        )
    if np.nanmin(values) == np.nanmax(values):
        raise ReadError(
            f"{name!r} is flat: every sample is {np.nanmax(values):g}. "
            "Choose another --channel or --reference."
        )


def _settle_rate(file_hz: float | None, given_hz: float | None) -> float:
    if file_hz is None or not 0 < file_hz < math.inf:
        if given_hz is None:
            raise ReadError("the file does not state its sampling rate. Give it with --rate HZ.")
        return float(given_hz)
    if given_hz is not None and not rates_agree(given_hz, file_hz):
        raise ReadError(
            f"--rate {given_hz:g} contradicts the file's rate of {file_hz:g} Hz. "
            "Leave out --rate, or correct the file."
        )
    return float(given_hz or file_hz)
