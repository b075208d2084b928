"""A text file's lines. A large file's stay on disk."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from dbs_protocol.system.encoding import is_wide, read_bytes, read_text

_LARGE_BYTES = 1 << 25
# A large file's layout is judged from so many first lines, and so many from all over it.
_HEAD, _SPREAD = 400, 400
_PROBE_BYTES = 1 << 16


class Lines:
    """A text file's lines. Changes to the list `known` override the file's own lines."""

    def __init__(self, known: list[str], rest: Path | None = None) -> None:
        self.known, self._rest = known, rest

    @classmethod
    def of(cls, path: Path) -> "Lines":
        head = read_bytes(path, _PROBE_BYTES)
        if path.stat().st_size < _LARGE_BYTES or is_wide(head) or head.count(b"\n") < 2:
            return cls(read_text(path).split("\n"))
        return cls(list(islice(cls([], path), _HEAD)), path)

    @property
    def whole(self) -> bool:
        return self._rest is None

    def sample(self) -> list[str]:
        """The known ones, and a few of the rest."""
        if self._rest is None:
            return self.known
        size, found = self._rest.stat().st_size, []
        with self._rest.open("rb") as file:
            for part in range(1, _SPREAD):
                file.seek(size * part // _SPREAD)
                file.readline()
                found.append(_decoded(file.readline()))
        return self.known + found

    def number(self, number: int) -> str:
        """Counted from 1."""
        return next(islice(self, number - 1, None))

    def __iter__(self) -> Iterator[str]:
        yield from self.known
        if self._rest:
            with self._rest.open("rb") as file:
                yield from map(_decoded, islice(file, len(self.known), None))


def _decoded(line: bytes) -> str:
    try:
        return line.decode("utf-8").strip("\r\n\ufeff")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace").strip("\r\n")
