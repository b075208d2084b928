"""All that MNE reads."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dbs_plant.files.signal_file import (
    VALUES_AT_ONCE,
    Floats,
    ReadError,
    SignalFile,
    Trace,
    joined,
    library,
)
from dbs_protocol.system.encoding import read_bytes

# The fixed part of an EDF header, and its fields: the mark of a discontinuous file, the number of
# records, the seconds in each, and the number of signals.
_HEADER_BYTES = 256
_CONTINUITY, _RECORDS, _RECORD_S = slice(195, 197), slice(236, 244), slice(244, 252)
_SIGNALS = slice(252, 256)
# For each signal: the bytes of its label, of all fields before its unit, and before its samples.
_LABEL, _BEFORE_UNIT, _BEFORE_SAMPLES, _FIELD = 16, 96, 216, 8
# A channel with under this share of the fastest one's rate, and slower than this, is a sensor's.
_SLOW_SHARE, _SLOW_HZ = 0.5, 50.0
_UNITS = {107: "V", 112: "T", 201: "T/m"}  # by FIF's codes
_OTHERS = (
    ".fif .fif.gz .gdf .set .cnt .mff .mefd .nxe .hdr .snirf .bin .data .sqd .con .ds .dat .dap "
    ".rs3 .cdt .cef .nedf .lay .ahdr"
)


def open_other(path: Path, kind: str = "") -> SignalFile:
    kind = kind or path.suffix[1:].upper()
    with _mne_io(kind) as io:
        raw = io.read_raw(path)
    marks = list(
        zip(raw.annotations.onset - raw.first_time, raw.annotations.description, strict=True)
    )
    joins = [at_s for at_s, text in marks if at_s > 0 and re.match("New Segment|.*boundary", text)]
    notes = (f"The recording was paused at {joins[0]:g} s; its parts are joined.",) if joins else ()
    skips = [each for each in raw.annotations if each["description"].lower() == "bad_acq_skip"]

    def load(picks: Sequence[int]) -> list[Trace]:
        with _mne_io(kind):
            rows = _rows(raw, list(picks))
        for skip in skips:
            start_s = skip["onset"] - raw.first_time
            span = raw.time_as_index([start_s, start_s + skip["duration"]], use_rounding=True)
            rows[:, slice(*span)] = np.nan
        units = (_UNITS.get(raw.info["chs"][pick]["unit"], "") for pick in picks)
        return [
            Trace(row, raw.info["sfreq"], notes, unit=unit)
            for row, unit in zip(rows, units, strict=True)
        ]

    triggers = [index for index, each in enumerate(raw.get_channel_types()) if each == "stim"]
    return SignalFile(raw.ch_names, load, triggers)


def open_brainvision(path: Path) -> SignalFile:
    header = path if path.suffix.lower() == ".vhdr" else path.with_suffix(".vhdr")
    if header.exists():
        return open_other(header, "BrainVision")
    if read_bytes(path, _LABEL).startswith((b"EEG-", b"QI-", b"DAE-")):
        return open_other(path, "Nihon Kohden")
    raise ReadError(f"its BrainVision header {header.name} is missing. Put it in this folder.")


def open_edf(path: Path) -> SignalFile:
    kind = path.suffix[1:].upper()
    header = read_bytes(path, _HEADER_BYTES)
    # MNE takes the sample width from the suffix, and would read the other format as noise.
    if header.startswith(b"0   " if kind == "BDF" else b"\xffBIOSEMI"):
        actual = "edf" if kind == "BDF" else "bdf"
        raise ReadError(f"the content is {actual.upper()}. Rename the file to end in .{actual}.")

    def read(io: Any, include: list[str] | None) -> Any:
        reader = io.read_raw_bdf if kind == "BDF" else io.read_raw_edf
        # Annotations are not used, and Latin-1 decodes any bytes in them.
        return reader(
            path, include=include, stim_channel=None, encoding="latin1", exclude_after_unique=True
        )

    with _mne_io(kind) as io:
        names, layout = read(io, None).ch_names, _Layout(path, header, 2 + (kind == "BDF"))

    def trace(io: Any, pick: int) -> Trace:
        # One at a time, because MNE resamples all that it opens to the highest rate.
        raw = read(io, [names[pick]])
        (values,), rate_hz, notes = _rows(raw, [0]), raw.info["sfreq"], tuple[str, ...]()
        whole_s, found_s = layout.records * layout.record_s, len(values) / rate_hz
        if starts_s := layout.starts_s():
            parts = np.split(values, len(starts_s))
            values, notes = joined(list(zip(starts_s, parts, strict=True)), rate_hz)
        if found_s < whole_s - layout.record_s / 2:
            notes += (f"The file is cut short: it holds {found_s:g} s of {whole_s:g} s.",)
        return Trace(values, rate_hz, notes, unit=re.sub("^[mµuμ]V$", "V", layout.units[pick]))

    def load(picks: Sequence[int]) -> list[Trace]:
        with _mne_io(kind) as io:
            return [trace(io, pick) for pick in picks]

    least = min(_SLOW_SHARE * max(layout.sizes, default=0), _SLOW_HZ * layout.record_s)
    slow = [index for index, size in enumerate(layout.sizes) if size < least]
    return SignalFile(names, load, slow + [i for i, name in enumerate(names) if name == "Status"])


class _Layout:
    """What MNE keeps to itself: each channel's rate and unit, and when each record began."""

    def __init__(self, path: Path, header: bytes, width: int) -> None:
        count = int(header[_SIGNALS])
        self.records, self.record_s = (
            float(header[at].strip(b" \0")) for at in (_RECORDS, _RECORD_S)
        )
        text = read_bytes(path, _HEADER_BYTES * (1 + count))[_HEADER_BYTES:].decode("latin1")

        def field(before: int, size: int) -> list[str]:
            return [text[before * count + i * size :][:size].strip(" \0") for i in range(count)]

        sizes = [int(each) for each in field(_BEFORE_SAMPLES, _FIELD)]
        timed = [label[1:] == "DF Annotations" for label in field(0, _LABEL)]
        self.sizes = [each for each, no in zip(sizes, timed, strict=True) if not no]
        self.units = [u for u, no in zip(field(_BEFORE_UNIT, _FIELD), timed, strict=True) if not no]
        self._path, self._first = path, _HEADER_BYTES * (1 + count)
        self._step = width * sum(sizes)
        paused = header[_CONTINUITY] == b"+D" and any(timed)
        self._within = width * sum(sizes[: timed.index(True)]) if paused else None

    def starts_s(self) -> list[float]:
        """Return each record's start from its annotations. A continuous file gives an empty
        list."""
        if self._within is None:
            return []
        starts_s, end = [], self._path.stat().st_size - self._step + 1
        with self._path.open("rb") as file:
            for record in range(self._first, end, self._step):
                file.seek(record + self._within)
                starts_s.append(float(file.read(2 * _LABEL).partition(b"\x14")[0]))
        return starts_s


def _rows(raw: Any, picks: list[int]) -> Floats:
    rows, step = np.empty((len(picks), raw.n_times)), VALUES_AT_ONCE // len(raw.ch_names)
    for start in range(0, raw.n_times, step):
        rows[:, start : start + step] = raw.get_data(picks, start, min(start + step, raw.n_times))
    return rows


@contextmanager
def _mne_io(kind: str) -> Iterator[Any]:
    with library("mne", kind) as mne, mne.use_log_level("critical"):
        yield mne.io


READERS = {
    **dict.fromkeys(_OTHERS.split(), open_other),
    **dict.fromkeys((".vhdr", ".eeg", ".vmrk"), open_brainvision),
    **dict.fromkeys((".edf", ".bdf"), open_edf),
}
