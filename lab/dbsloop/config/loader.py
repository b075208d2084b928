"""From a preset's name or a file, with overrides, to a checked config."""

import tomllib
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dbs_protocol.errors import InputError
from dbsloop.config.inherited import with_inherited_safety
from dbsloop.config.layers import Layer, Table, read_layers
from dbsloop.config.own import as_table
from dbsloop.config.problems import KINDS, explain
from dbsloop.config.schema import Config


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
    layers = read_layers(as_table(source))
    changes = [_nested(key.split("."), as_table(value)) for key, value in (overrides or {}).items()]
    # The overrides are merged as one layer, so that a new kind keeps the keys given beside it.
    tables = [*(layer.table for layer in layers), reduce(_combine, changes, {})]
    table = _without_none(reduce(_merge, tables, {}))
    try:
        table = with_inherited_safety(table, [*layers, *map(Layer, changes)])
        return Config.model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error, table)) from None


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
