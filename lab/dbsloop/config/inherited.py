"""The values that protect the tissue, which outlast the table in which they were written.

A table that changes its `kind`, or is replaced, loses its keys. These rules put the safety back:

- Each limit keeps the last value that was written for it. Only `none` for that limit, or for its
  `limits` table, restores the default.
- A preset's limits are for its simulated tissue. Another kind of stimulator inherits only those
  that are stricter than the defaults. The same holds for a config that dbsloop spelt out for the
  emulated stimulator, as it may carry a preset's limits.
- A strategy's current that no person wrote, in `controller.strategy` or in an experiment's
  condition, is at most the last current that was written in `controller.strategy`.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from dbs_controller.strategies import STRATEGIES
from dbs_controller.strategies.base import CURRENT_KEYS
from dbs_plant.drivers import STIMULATORS
from dbs_protocol.safety.limits import Limits
from dbs_protocol.settings import Settings
from dbsloop.config.layers import Layer, Table

_Path = tuple[str | int, ...]

_STIMULATOR, _STRATEGY = ("plant", "stimulator"), ("controller", "strategy")
_UNSET, _RESUME = (*_STIMULATOR, "unset_limits"), (*_STIMULATOR, "resume_within_s")
_CONDITIONS = ("experiment", "conditions")
_ABSENT = object()


def with_inherited_safety(table: Table, layers: Sequence[Layer]) -> Table:
    """`table` is the merge of `layers`. Raise `ValidationError` if a settings object objects."""
    values = [*_limits(table, layers), *_currents(table, layers)]
    values += ((_RESUME, value) for value, _ in _last(layers, _RESUME))
    values.append((_UNSET, _still_unset(layers)))
    for path, value in values:
        if value is not None and value != _get(table, path):
            table = _put(table, path, value)
    return table


def _limits(table: Table, layers: Sequence[Layer]) -> Iterator[tuple[_Path, Any]]:
    kinds = (_get(layer.table, (*_STIMULATOR, "kind")) for layer in layers if layer.preset)
    preset_kind = [STIMULATORS.default, *(kind for kind in kinds if kind is not _ABSENT)][-1]
    kind = _get(table, (*_STIMULATOR, "kind"))
    kind = STIMULATORS.default if kind is _ABSENT else kind
    for owner in (_STIMULATOR, ("controller",)):
        written: dict[str, tuple[Any, bool]] = {}
        for layer in layers:
            limits = _get(layer.table, (*owner, "limits"))
            if limits is None:
                written.clear()
            meant_for = preset_kind if layer.preset else _emulated_in(layer) or kind
            foreign = owner is _STIMULATOR and meant_for != kind
            written |= {name: (value, foreign) for name, value in _fields(limits).items()}
        for name, (value, foreign) in written.items():
            if not foreign or Limits(**{name: value}).stricter(Limits()) != Limits():
                yield (*owner, "limits", name), value


def _emulated_in(layer: Layer) -> str | None:
    """The emulated stimulator's kind, if dbsloop spelt this layer out for that stimulator."""
    stimulator = _fields(_get(layer.table, _STIMULATOR))
    saved = "unset_limits" in stimulator and stimulator.get("kind") == STIMULATORS.default
    return STIMULATORS.default if saved else None


def _still_unset(layers: Sequence[Layer]) -> Any:
    """The last list of unset limits, less those that a later layer has set, even to a default."""
    names = None
    for layer in layers:
        if (listed := _get(layer.table, _UNSET)) is not _ABSENT:
            names = listed
        elif isinstance(names, list | tuple) and not layer.preset:
            written = list(_fields(_get(layer.table, (*_STIMULATOR, "limits"))))
            names = [name for name in names if name not in written]
    return names


def _currents(table: Table, layers: Sequence[Layer]) -> Iterator[tuple[_Path, Any]]:
    ceiling_ma, by_person = math.inf, set[str]()
    for layer in layers:
        for key, value in _fields(_get(layer.table, _STRATEGY)).items():
            if key in CURRENT_KEYS:
                with suppress(TypeError, ValueError):  # the config's own check names a wrong value
                    ceiling_ma = math.inf if value is None else abs(float(value))
                by_person |= set() if layer.preset else {key}
    strategies: list[tuple[_Path, set[str]]] = [(_STRATEGY, by_person)]
    for conditions, by_preset in _last(layers, _CONDITIONS):
        if _get(table, _CONDITIONS) is conditions and isinstance(conditions, list | tuple):
            paths = ((*_CONDITIONS, index, "strategy") for index in range(len(conditions)))
            chosen = set() if by_preset else set(CURRENT_KEYS)
            strategies += ((path, chosen) for path in paths if _fields(_get(table, path)))
    for path, chosen in strategies:
        strategy = _get(table, path)
        given = _fields(strategy)
        for key, default in _default_currents(strategy).items():
            if not (key in given and key in chosen):
                current_ma = given.get(key, math.inf if default is None else default)
                if abs(current_ma) > ceiling_ma:
                    yield (*path, key), math.copysign(ceiling_ma, current_ma)


def _default_currents(strategy: Any) -> dict[str, float | None]:
    if isinstance(strategy, Settings):
        fields = type(strategy).model_fields
    else:
        try:
            kind = _fields(strategy).get("kind", STRATEGIES.default)
            fields = STRATEGIES.settings_class(str(kind)).model_fields
        except ValueError:
            return {}
    defaults = {key: fields[key].default for key in CURRENT_KEYS if key in fields}
    return {key: each for key, each in defaults.items() if isinstance(each, int | float | None)}


def _last(layers: Sequence[Layer], path: _Path) -> list[tuple[Any, bool]]:
    """The last value that was written at `path`, if any was, and whether a preset wrote it."""
    found = ((_get(layer.table, path), layer.preset) for layer in layers)
    return [each for each in found if each[0] is not _ABSENT][-1:]


def _fields(node: Any) -> Table:
    """The keys that were given, whether in a table or to a settings object."""
    if isinstance(node, Settings):
        return {name: value for name, value in node if name in node.model_fields_set}
    return node if isinstance(node, dict) else {}


def _get(node: Any, path: _Path) -> Any:
    for key in path:
        node = node[key] if isinstance(key, int) else _fields(node).get(key, _ABSENT)
    return node


def _put(node: Any, path: _Path, value: Any) -> Any:
    """Return a copy with that value at `path`. What is wrongly no table is left to be named."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(key, int):
        return [_put(each, rest, value) if at == key else each for at, each in enumerate(node)]
    if not (node is _ABSENT or isinstance(node, dict | Settings)):
        return node
    fields = _fields(node) | {key: _put(_get(node, (key,)), rest, value)}
    return type(node)(**fields) if isinstance(node, Settings) else fields
