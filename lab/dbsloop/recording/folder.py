"""Claims a folder for a new run. A folder that holds a run is never written over."""

import itertools
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dbs_protocol.errors import InputError
from dbs_protocol.table import StimulusTable
from dbsloop.recording import CONFIG_FILE, RECORDING_FILE, REPORT_FILE, SUMMARY_FILE, TABLE_FILE


def claim(folder: Path, names: Iterable[str]) -> Path:
    """Make the folder, unless it already has a file of one of these names."""
    folder = folder.expanduser().absolute()
    with writing_into(folder):
        for name in names:
            if (folder / name).exists():
                raise InputError(
                    f"{folder} already has a {name}, and a run is never overwritten. "
                    "Choose another --out."
                )
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def create(folder: Path, config_text: str, table: StimulusTable | None) -> Path:
    folder = claim(folder, (RECORDING_FILE, REPORT_FILE, SUMMARY_FILE, CONFIG_FILE, TABLE_FILE))
    with writing_into(folder), (folder / CONFIG_FILE).open("x", encoding="utf-8") as file:
        file.write(config_text)
        if table:
            table.write(folder / TABLE_FILE)
    return folder


@contextmanager
def writing_into(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write into {folder}: {error.strerror}.") from None


def fresh(parent: Path, name: str) -> Path:
    """Make a folder under `parent`, named by the time, that no other run has."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"Cannot make {folder}: {error.strerror}. Use --out.") from None
    return folder


def discard(folder: Path) -> None:
    """Take back the files of a run that never started, so that the same --out works again."""
    for name in (RECORDING_FILE, CONFIG_FILE, TABLE_FILE):
        (folder / name).unlink(missing_ok=True)
    if not any(folder.iterdir()):
        folder.rmdir()
