"""Writes the key tables of docs/config.md from the settings classes. Run it after changing one."""

import json
from collections.abc import Iterator
from inspect import isabstract
from pathlib import Path
from typing import get_args

from pydantic import BaseModel

from dbs_controller.stages import STAGES
from dbsloop.config import Config
from dbsloop.config.problems import KINDS, STAGES_KEY

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
MARK = "<!-- scripts/config_reference.py writes the rest of this page. -->"


def tables(
    settings: type[BaseModel], path: tuple[str, ...], seen: dict[type, str]
) -> Iterator[str]:
    kind = settings.model_fields.get("kind")
    title = f"`[{'.'.join(path)}]`" if path else "Top level"
    title += f", kind `{kind.default}`" if kind and not kind.is_required() else ""
    if seen.get(settings) == title:
        return
    yield f"\n### {title}\n"
    if settings in seen:
        yield f"The same keys as {seen[settings]}."
        return
    seen[settings] = title
    if settings.__dict__.get("__doc__"):
        yield " ".join(str(settings.__doc__).split()) + "\n"
    rows, below = [], []
    for name, field in settings.model_fields.items():
        here = (*path, name)
        if registry := KINDS.get(here):
            below += [(registry.settings_class(each), here) for each in registry.built_in]
        elif isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            below.append((field.annotation, here))
        elif name != "kind" or field.is_required():
            if here == STAGES_KEY:
                below += [(STAGES.settings_class(e), (*path, "stages[]")) for e in STAGES.built_in]
            for item in get_args(field.annotation):
                if isinstance(item, type) and issubclass(item, BaseModel) and not isabstract(item):
                    below.append((item, (*path, f"{name}[]")))
            rows.append(f"| `{name}` | {default(field)} | {meaning(settings, name)} |")
    yield from ["| Key | Default | Meaning |", "|---|---|---|", *rows] if rows else ["No keys."]
    for nested, here in below:
        yield from tables(nested, here, seen)


def default(field) -> str:
    if field.is_required():
        return "required"
    if field.default is None or field.default_factory:
        return "unset"
    if isinstance(field.default, float):
        return f"`{field.default:.6g}`"
    return f"`{json.dumps(field.default, default=lambda each: each.model_dump())}`"


def meaning(settings: type[BaseModel], name: str) -> str:
    """A subclass that only changes a default keeps its parent's description."""
    for parent in settings.__mro__:
        field = getattr(parent, "model_fields", {}).get(name)
        if field and field.description:
            return " ".join(field.description.split()).replace("|", r"\|")
    return ""


def page() -> str:
    return "\n".join([PAGE.read_text().split(MARK)[0] + MARK, *tables(Config, (), {})]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
