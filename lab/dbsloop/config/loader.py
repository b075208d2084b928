"""From a preset's name or a file, with overrides, to a checked config."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dbs_plant.files.encoding import read_text
from dbs_protocol.errors import InputError
from dbs_protocol.settings import suggestion
from dbsloop.config.own import as_table
from dbsloop.config.problems import KINDS, explain
from dbsloop.config.schema import VERSION, Config

Table = dict[str, Any]

_PACKAGE = Path(__file__).parents[1]
# A file that is no config at all may be one enormous line.
_QUOTED_LENGTH = 120


def presets() -> dict[str, Path]:
    # A wheel carries the presets inside the package; a checkout has them in configs/.
    folder = _PACKAGE / "presets"
    if not folder.is_dir():
        folder = _PACKAGE.parents[1] / "configs"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, with the value as in TOML. A bare word is text, and `none` is the default."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set takes KEY=VALUE, such as plant.model.size=500, not '{text}'.")
    if value.lower() == "none":
        return key, None
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def load_config(source: str | Path | Table, overrides: Mapping[str, Any] | None = None) -> Config:
    """`overrides` maps dotted keys to values. None restores a key's default."""
    table = as_table(source) if isinstance(source, dict) else _read(_find(source, Path()), ())
    if "extends" in table:
        table = _extended(table, Path(), ())
    changes: Table = {}
    for key, value in (overrides or {}).items():
        changes = _combine(changes, _nested(key.split("."), as_table(value)))
    table = _without_none(_merge(table, changes))
    try:
        return Config.model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error, table)) from None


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


def _read(path: Path, including: tuple[Path, ...]) -> Table:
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
    return (
        _extended(table, path.parent, (*including, path.resolve())) if "extends" in table else table
    )


def _extended(table: Table, folder: Path, including: tuple[Path, ...]) -> Table:
    base = _read(_find(str(table.pop("extends")), folder), including)
    base.pop("description", None)  # it may not be true of what extends it
    return _merge(base, table)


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


def _nested(keys: Sequence[str], value: Any) -> Table:
    return {keys[0]: _nested(keys[1:], value) if keys[1:] else value}


def _combine(base: Table, changes: Table) -> Table:
    combined = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        combined[key] = _combine(base[key], value) if nested else value
    return combined


def _merge(base: Table, changes: Table) -> Table:
    """Like `_combine`, but a table that changes its kind starts afresh: its keys were the old's."""
    for keys, registry in KINDS.items():
        old, new = _at(base, *keys), _at(changes, *keys)
        if "kind" in new and new["kind"] != old.get("kind", registry.default):
            base = _combine(base, _nested(keys, None))
    return _combine(base, changes)


def _at(table: Any, *keys: str) -> Table:
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _without_none(table: Table) -> Table:
    return {
        key: _without_none(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }
