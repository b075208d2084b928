"""Choose a file's reader, pick the channels and check the result."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.channels import find_channel
from dbs_plant.files.encoding import read_bytes
from dbs_plant.files.matlab import open_matlab
from dbs_plant.files.mne_formats import open_brainvision, open_edf
from dbs_plant.files.npy import open_npy
from dbs_plant.files.percept import open_percept
from dbs_plant.files.signal_file import MIN_SAMPLES, ReadError, SignalFile, Trace, rates_agree
from dbs_plant.files.text.reader import open_text
from dbs_protocol.errors import InputError

_READERS: dict[str, Callable[[Path], SignalFile]] = {
    ".vhdr": open_brainvision,
    ".eeg": open_brainvision,
    ".vmrk": open_brainvision,
    ".edf": open_edf,
    ".bdf": open_edf,
    ".npy": open_npy,
    ".json": open_percept,
}
_ZIP = b"PK\x03\x04"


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
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate is {rate_hz:g}. Give the sampling rate in Hz, above 0.")
    head = read_bytes(path, len(_ZIP))
    try:
        if head == _ZIP:
            raise ReadError(
                "this is a workbook or a zip archive, which is not read. Save the signal as CSV, "
                ".npy, .mat, EDF or BrainVision."
            )
        # Libraries warn about metadata that replay never uses. What matters becomes a note.
        with warnings.catch_warnings(action="ignore"):
            return _extract(_open(path, rate_hz), channel, reference, rate_hz)
    except ReadError as error:
        raise InputError(f"{path}: {error}") from error


def _open(path: Path, rate_hz: float | None) -> SignalFile:
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return _READERS[suffix](path)
    # These two may have a time axis with no unit, which the given rate settles.
    return open_matlab(path, rate_hz) if suffix == ".mat" else open_text(path, rate_hz)


def _extract(
    recording: SignalFile,
    channel: str | int | None,
    reference: str | int | None,
    rate_hz: float | None,
) -> Signal:
    names = recording.names
    if not names:
        raise ReadError("there is no signal channel. Export the recording with its samples.")
    notes = []
    if channel is None and len(names) > 1:
        notes.append(f"Using {names[0]!r}, the first of {len(names)} channels; see --channel.")
    picks = [0 if channel is None else find_channel(names, channel, "--channel")]
    if reference is not None:
        picks.append(find_channel(names, reference, "--reference"))
        if picks[0] == picks[1]:
            raise ReadError(
                f"{names[picks[0]]!r} is both the channel and the reference, which leaves zero. "
                "Choose another --channel or --reference."
            )
    name = " - ".join(names[pick] for pick in picks)

    traces = recording.load(picks)
    values = traces[0].values if reference is None else _difference(name, *traces)
    values = np.where(np.isfinite(values), values, np.nan)
    missing = int(np.isnan(values).sum())
    _check_usable(name, values, missing)
    notes += [note for trace in traces for note in trace.notes]
    if missing:
        notes.append(f"The file has no value for {missing} of {values.size} samples.")
    rate_hz = _settle_rate(traces[0].rate_hz, rate_hz)
    return Signal(values, rate_hz, name, tuple(dict.fromkeys(notes)))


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
