"""Find the channel that a user means."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Sequence

from dbs_plant.files.signal_file import ReadError

_MAX_LISTED = 40
# From 0 to 1: how alike a name must be to be suggested.
_ALIKE = 0.5


def find_channel(names: Sequence[str], wanted: str | int, flag: str) -> int:
    """Try the exact name, then looser spellings of it, then an index."""
    text = str(wanted)
    if isinstance(wanted, str):
        spellings: tuple[Callable[[str], str], ...] = (str, _folded, _without_unit)
        for spell in spellings:
            matches = [i for i, name in enumerate(names) if spell(name) == spell(text)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                found = " and ".join(repr(names[i]) for i in matches)
                raise ReadError(f"{flag} {text!r} matches {found}. Give the exact name.")
    if re.fullmatch(r"-?\d{1,18}", text.strip()):
        if 0 <= int(text) < len(names):
            return int(text)
        raise ReadError(
            f"{flag} {text} is out of range: indices run from 0 to {len(names) - 1}. "
            f"The channels are {_listing(names)}."
        )
    raise ReadError(
        f"{flag} {text!r} is not a signal channel.{_suggestion(names, text)} "
        f"Give a name or an index from {_listing(names)}."
    )


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_unit(name: str) -> str:
    return re.sub(r"(?<=\S) ?[(\[][^()\[\]]*[)\]]$", "", _folded(name))


def _suggestion(names: Sequence[str], text: str) -> str:
    by_folded = {_folded(name): name for name in names}
    # Edit distance ranks "O2" far from "EEG O2", so a name that contains the text comes first.
    nearest = [name for name in by_folded if _folded(text) in name]
    nearest += difflib.get_close_matches(_folded(text), by_folded, n=1, cutoff=_ALIKE)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def _listing(names: Sequence[str]) -> str:
    listed = ", ".join(f"{i}: {name!r}" for i, name in enumerate(names[:_MAX_LISTED]))
    hidden = len(names) - _MAX_LISTED
    return f"{listed} and {hidden} more" if hidden > 0 else listed
