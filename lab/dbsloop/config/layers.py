"""Reads a config and all that it extends, as plain tables that are not yet merged or checked."""

import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from dbs_protocol.errors import InputError
from dbs_protocol.settings import suggestion
from dbs_protocol.system.encoding import read_text
from dbs_protocol.transport.link import LinkSettings

Table = dict[str, Any]

VERSION = 1

_PACKAGE = Path(__file__).parents[1]
# A file that is no config at all may be one enormous line.
_QUOTED_LENGTH = 120


class Layer(NamedTuple):
    """One file of a chain of `extends`, or the overrides. A later layer wins."""

    table: Table
    preset: bool = False
    """Whether it is one of dbsloop's presets, so that no person chose its values for their rig."""


def presets() -> dict[str, Path]:
    # A wheel carries the presets inside the package; a checkout has them in configs/.
    folder = _PACKAGE / "presets"
    if not folder.is_dir():
        folder = _PACKAGE.parents[1] / "configs"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def read_layers(source: str | Path | Table) -> list[Layer]:
    """Return the layers of a preset, a file or a table, with the one that extends nothing first."""
    if isinstance(source, dict):
        return _with_bases(Layer(dict(source)), Path(), ())
    return _read(_find(source, Path()), ())


def read_link(source: str | Path) -> LinkSettings:
    """Only a config's `[link]`, which needs none of its plug-ins and no check of the rest."""
    table: Table = {}
    try:
        for layer in read_layers(source):
            table.update(layer.table.get("link", {}))
        return LinkSettings.model_validate(table)
    except (TypeError, ValueError):
        raise InputError(f"The [link] table of {source} is not valid.") from None


def _find(source: str | Path, folder: Path) -> Path:
    known = presets()
    if isinstance(source, str) and source in known:
        return known[source]
    path = folder / Path(source).expanduser()
    if not path.exists() and not path.suffix:
        raise InputError(
            f"'{source}' is neither a preset nor a file.{suggestion(str(source), known)} "
            f"The presets: {', '.join(known)}."
        )
    return path


def _read(path: Path, including: tuple[Path, ...]) -> list[Layer]:
    if path.resolve() in including:
        raise InputError(f"{path} extends itself.")
    text = read_text(path, unicode_only=True)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_quote_line(text, error)}") from None
    version = table.get("version", VERSION)
    if isinstance(version, int) and version > VERSION:
        raise InputError(f"{path} has version {version}. It needs a newer dbsloop.")
    _anchor_paths(table, path.parent)
    layer = Layer(table, preset=path.resolve() in map(Path.resolve, presets().values()))
    return _with_bases(layer, path.parent, (*including, path.resolve()))


def _with_bases(layer: Layer, folder: Path, including: tuple[Path, ...]) -> list[Layer]:
    if "extends" not in layer.table:
        return [layer]
    bases = _read(_find(str(layer.table.pop("extends")), folder), including)
    bases[-1].table.pop("description", None)  # it may not be true of what extends it
    return [*bases, layer]


def _quote_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    found = re.search(r"line (\d+)", str(error))
    return "\n  " + text.split("\n")[int(found[1]) - 1].strip()[:_QUOTED_LENGTH] if found else ""


def _anchor_paths(table: Table, folder: Path) -> None:
    """A path in a file is relative to that file."""
    for key, value in table.items():
        if isinstance(value, dict):
            _anchor_paths(value, folder)
        elif isinstance(value, list):
            _anchor_paths({str(index): each for index, each in enumerate(value)}, folder)
        elif key.endswith("path") and isinstance(value, str):
            table[key] = str((folder / Path(value).expanduser()).absolute())
