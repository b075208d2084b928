"""Which reader a file or a folder needs."""

from collections.abc import Callable
from importlib.metadata import entry_points
from pathlib import Path

from dbs_plant.files import mne_formats, neo_formats
from dbs_plant.files.biopac import open_biopac
from dbs_plant.files.matlab import open_matlab
from dbs_plant.files.medtronic import open_json
from dbs_plant.files.npy import open_npy
from dbs_plant.files.nwb import open_nwb
from dbs_plant.files.signal_file import ReadError, SignalFile
from dbs_plant.files.text.reader import open_text
from dbs_plant.files.wav import open_wav
from dbs_plant.files.xdf import open_xdf
from dbs_protocol.system.encoding import is_text, read_bytes

Reader = Callable[[Path], SignalFile]

_READERS: dict[str, Reader] = {
    **mne_formats.READERS,
    **dict.fromkeys(neo_formats.KINDS, neo_formats.open_neo),
    ".acq": open_biopac,
    ".json": open_json,
    ".npy": open_npy,
    ".nwb": open_nwb,
    ".wav": open_wav,
    ".xdf": open_xdf,
    ".xdfz": open_xdf,
    ".xdf.gz": open_xdf,
}
# Text tables go by these too.
_ALSO_TEXT = (".dat", ".data", ".bin")
_KNOWN = (
    "These are read: text tables (CSV, TSV, LabChart, OpenBCI), .npy, .mat, EDF, BDF, BrainVision, "
    "FIF, EEGLAB and the rest of MNE's formats, Spike2, Open Ephys, Intan, Neuralynx, Blackrock, "
    "TDT, AlphaOmega, Plexon, XDF, NWB, BIOPAC, WAV, Medtronic's Percept and Summit RC+S JSON, and "
    "the folder of a dbsloop run. Each must keep its usual suffix."
)
_ZIP, _PROBE_BYTES = b"PK\x03\x04", 4096


def open_file(path: Path, rate_hz: float | None) -> SignalFile:
    """`rate_hz` settles what a time axis leaves open."""
    # A run's folder is read by the package above this one.
    for point in entry_points(group="dbsloop.folders"):
        if (path / point.name).is_file() or (path.name == point.name and path.is_file()):
            found: SignalFile = point.load()(path if path.is_dir() else path.parent)
            return found
    suffix = next((each for each in _READERS if path.name.lower().endswith(each)), "")
    if path.is_dir():
        return _READERS[suffix](path) if suffix else _open_folder(path)
    head = read_bytes(path, _PROBE_BYTES)
    if suffix and not (suffix in _ALSO_TEXT and is_text(head)):
        return _READERS[suffix](path)
    if path.suffix.lower() == ".mat":
        return open_matlab(path, rate_hz)
    if head.startswith(_ZIP):
        raise ReadError(
            "this is a workbook or a zip archive. Save the signal as CSV, or unpack it."
        )
    if not is_text(head):
        raise ReadError(f"this is a binary file of a kind that is not known. {_KNOWN}")
    return open_text(path, rate_hz)


def _open_folder(path: Path) -> SignalFile:
    for pattern in ("*", "*/*", "*/*/*/structure.oebin", "*/*/structure.oebin"):
        for each in sorted(path.glob(pattern)):
            if each.suffix.lower() in neo_formats.IN_FOLDERS:
                return neo_formats.open_neo(each, whole_folder=True)
    raise ReadError(f"this is a folder, with no recording that is known. {_KNOWN}")
