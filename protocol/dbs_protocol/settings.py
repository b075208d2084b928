"""The base of every config table, and the registry that picks a table's class by `kind`."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """A table of the config. Unknown keys and non-finite numbers are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space, or nothing."""
    nearest = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


class Registry:
    """The kinds of one component: the built-in ones, and those of an entry-point group.

    A kind names a `Settings` class that has a `kind` field and a `build` method. It is imported
    only when a config asks for it.
    """

    def __init__(self, group: str, package: str, built_in: Mapping[str, str]) -> None:
        """`built_in` gives `module:class` within `package`. Its first kind is the default."""
        self._group = group
        self.built_in = {
            kind: EntryPoint(kind, f"{package}.{path}", group) for kind, path in built_in.items()
        }
        self.default = next(iter(built_in))
        self.own: dict[str, type[Settings]] = {}
        """Those of a script or a notebook."""
        self.sent: dict[str, Callable[[], type[Settings]]] = {}
        """Those that another process has sent, until they are first used."""

    def kinds(self) -> list[str]:
        return list(self._points() | self.own | self.sent)

    def _points(self) -> dict[str, EntryPoint]:
        return {point.name: point for point in entry_points(group=self._group)} | self.built_in

    def settings_class(self, kind: str) -> type[Settings]:
        if kind in self.sent:
            self.own[kind] = self.sent[kind]()
            del self.sent[kind]
        if kind in self.own:
            return self.own[kind]
        point = self.built_in.get(kind) or self._points().get(kind)
        if point is None:
            known = sorted(self.kinds())
            raise ValueError(
                f"unknown kind '{kind}'.{suggestion(kind, known)} The kinds: {', '.join(known)}. "
                "One of your own needs --plugin FILE.py, or dbsloop.register"
            )
        loaded: type[Settings] = point.load()
        return loaded

    def parse(self, table: Any) -> Any:
        """Turn a table into the settings of its kind. For use as a pydantic `BeforeValidator`."""
        if not isinstance(table, dict):
            return table
        return self.settings_class(str(table.get("kind", self.default))).model_validate(table)
