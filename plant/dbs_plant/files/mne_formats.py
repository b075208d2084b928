"""BrainVision, EDF and BDF, through MNE."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dbs_plant.files.encoding import read_bytes
from dbs_plant.files.signal_file import ReadError, SignalFile, Trace

# The fixed part of an EDF header, and three of its fields: the mark of a discontinuous file, the
# number of records, and the seconds in each.
_HEADER_BYTES = 256
_CONTINUITY, _RECORDS, _RECORD_S = slice(195, 197), slice(236, 244), slice(244, 252)


def open_brainvision(path: Path) -> SignalFile:
    header = path if path.suffix.lower() == ".vhdr" else path.with_suffix(".vhdr")
    if not header.exists():
        raise ReadError(f"its BrainVision header {header.name} is missing. Put it in this folder.")
    with _mne_io("BrainVision") as io:
        raw = io.read_raw_brainvision(header)
    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    joins = [onset for onset, text in marks if onset > 0 and text.startswith("New Segment")]
    notes = (f"The recording was paused at {joins[0]:g} s; its parts are joined.",) if joins else ()

    def load(picks: Sequence[int]) -> list[Trace]:
        with _mne_io("BrainVision"):
            return [Trace(row, raw.info["sfreq"], notes) for row in raw.get_data(list(picks))]

    return SignalFile(raw.ch_names, load)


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
        names = read(io, None).ch_names

    def load(picks: Sequence[int]) -> list[Trace]:
        with _mne_io(kind) as io:
            # One at a time, because MNE resamples all that it opens to the highest rate.
            raws = [read(io, [names[pick]]) for pick in picks]
            return [
                Trace(raw.get_data()[0], raw.info["sfreq"], _edf_notes(header, raw)) for raw in raws
            ]

    return SignalFile(names, load)


def _edf_notes(header: bytes, raw: Any) -> tuple[str, ...]:
    notes = []
    if header[_CONTINUITY] == b"+D":
        notes.append("The file is marked as discontinuous; its records are joined with no gaps.")
    records, record_s = (float(header[field].strip(b" \0")) for field in (_RECORDS, _RECORD_S))
    found_s = raw.n_times / raw.info["sfreq"]
    if found_s < (records - 0.5) * record_s:
        notes.append(f"The file is cut short: it holds {found_s:g} s of {records * record_s:g} s.")
    return tuple(notes)


@contextmanager
def _mne_io(kind: str) -> Iterator[Any]:
    """`mne.io`, kept quiet, with its failures turned into messages."""
    try:
        import mne
    except ImportError:
        raise ReadError(f"reading {kind} needs MNE. Install it with: pip install mne") from None
    try:
        with mne.use_log_level("critical"):
            yield mne.io
    except FileNotFoundError as error:
        raise ReadError(
            f"a file that the header names is missing ({error}). Put it beside the header, or "
            "correct the header's DataFile and MarkerFile lines."
        ) from error
    except Exception as error:  # MNE has no error type of its own for a damaged file.
        raise ReadError(
            f"this is not a readable {kind} file ({str(error) or type(error).__name__}). "
            "Export or copy it again."
        ) from error
