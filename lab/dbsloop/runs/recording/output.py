"""Writes files into a folder that may have come from someone else.

Such a folder can hold a symbolic or hard link under an output's name, and opening that name for
writing would overwrite the link's target. Outputs are therefore written elsewhere and renamed into
place, which replaces the link itself. A write that fails leaves the previous file as it was.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from dbs_protocol.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and rename that file to `path` when the block ends.

    Files that are written beside the temporary path, such as the parts of a split FIF file, are
    moved too.
    """
    with TemporaryDirectory(prefix=".dbsloop-", dir=path.parent) as staging:
        yield Path(staging, path.name)
        for written in sorted(Path(staging).iterdir()):
            written.replace(path.with_name(written.name))


def write_text(path: Path, text: str) -> None:
    """Replace `path` with a UTF-8 file that holds `text`."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def make_subfolder(path: Path) -> None:
    """Make a folder for outputs unless it exists, and refuse a link to another folder."""
    # The comparison finds a Windows junction, which is not a symbolic link.
    if path.is_symlink() or path.resolve().parent != path.parent.resolve():
        raise InputError(
            f"{path} is a link, and dbsloop does not write through links. Remove it and try again."
        )
    path.mkdir(exist_ok=True)
