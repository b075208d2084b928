"""Claims a folder for a new run. A folder that holds a run is never written over."""

import itertools
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dbs_protocol.errors import InputError
from dbs_protocol.wire.table import StimulusTable
from dbsloop.runs.recording import (
    CONFIG_FILE,
    JOURNAL_FILE,
    RECORDING_FILE,
    REPORT_FILE,
    SUMMARY_FILE,
    TABLE_FILE,
)


def claim(folder: Path, names: Iterable[str]) -> Path:
    """Make the folder, unless it already has a file or a link of one of these names."""
    folder = folder.expanduser().absolute()
    with writing_into(folder):
        for name in names:
            if os.path.lexists(folder / name):
                raise InputError(
                    f"{folder} already has a {name}, and a run is never overwritten. "
                    "Choose another --out."
                )
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def create(folder: Path, config_text: str, table: StimulusTable | None) -> Path:
    names = RECORDING_FILE, REPORT_FILE, SUMMARY_FILE, CONFIG_FILE, TABLE_FILE, JOURNAL_FILE
    folder = claim(folder, names)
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


def unused(parent: Path, name: str) -> Path:
    """A path under `parent`, named by the time, where there is nothing yet."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    others = (f"{stem}-{number}" for number in itertools.count(2))
    return next(
        path for each in itertools.chain([stem], others) if not (path := parent / each).exists()
    )


def fresh(parent: Path, name: str) -> Path:
    """Create a new folder that is named by the time, even if another run does so at once."""
    with writing_into(parent):
        while True:
            with suppress(FileExistsError):
                (folder := unused(parent, name)).mkdir(parents=True)
                return folder


def discard(folder: Path) -> None:
    """Take back the files of a run that never started, so that the same --out works again."""
    for name in (RECORDING_FILE, JOURNAL_FILE, CONFIG_FILE, TABLE_FILE):
        (folder / name).unlink(missing_ok=True)
    if not any(folder.iterdir()):
        folder.rmdir()
