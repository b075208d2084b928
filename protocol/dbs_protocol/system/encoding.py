"""Turn a text file into a string, whichever program saved it."""

import codecs
import re
from pathlib import Path

from dbs_protocol.errors import InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PROBE_BYTES = 4096


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """The first `limit` bytes of a file that exists, is readable and is not empty."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        with path.open("rb") as file:
            data = file.read(limit)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from error
    if not data:
        raise InputError(f"{path} is empty. Save or copy it again.")
    return data


def read_text(path: Path, *, unicode_only: bool = False) -> str:
    """The file's text, with no byte-order mark and with every line ending as a line feed."""
    data = read_bytes(path)
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} is not a text file, or its {encoding.upper()} is damaged at byte "
                f"{error.start}. Save it as UTF-8 text."
            ) from None
        if unicode_only:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path} is not UTF-8 at line {line}. Save it as UTF-8.") from None
        # Digits and punctuation are the same in every legacy code page, so a wrong guess can
        # garble a name but not a number.
        text = data.decode("cp1252", errors="replace")
    if _CONTROL.search(text, 0, _PROBE_BYTES) or "\0" in text:
        raise InputError(f"{path} is not a text file: it holds binary data. Save it as UTF-8 text.")
    # Joined files keep a mark at each seam, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path} is empty. Save or copy it again.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def is_text(head: bytes) -> bool:
    """Return whether a file that starts with these bytes is text."""
    text = head.decode(_unicode_encoding(head) or "latin1", errors="ignore")
    return not _CONTROL.search(text)


def is_wide(head: bytes) -> bool:
    """Return whether the encoding takes more than one byte for a line feed."""
    return (_unicode_encoding(head) or "utf-8")[:5] != "utf-8"


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or else the zero bytes of ASCII characters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    probe = data[:_PROBE_BYTES]
    lanes = (probe[start::4] for start in range(4))
    zeros = tuple(2 * lane.count(0) > len(lane) for lane in lanes)
    patterns: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return patterns.get(zeros)
