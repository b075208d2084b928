"""Says what is wrong with a config in the user's terms: the key, the cause, the nearest match."""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pydantic import BaseModel, ValidationError

from dbs_controller.estimators import ESTIMATORS
from dbs_controller.experiment.settings import Condition
from dbs_controller.stages import STAGES
from dbs_controller.strategies import STRATEGIES
from dbs_plant.drivers import SOURCES, STIMULATORS
from dbs_plant.models import MODELS
from dbs_plant.models.equations import EQUATIONS
from dbs_protocol.settings import Registry
from dbsloop.config.schema import DESIGNS, Config

# How alike a name must be, from 0 to 1, in the right table and in another.
_NEAR, _VERY_NEAR = 0.75, 0.85
# The tables whose keys depend on their `kind`.
KINDS: dict[tuple[str, ...], Registry] = {
    ("plant", "model"): MODELS,
    ("plant", "model", "equations"): EQUATIONS,
    ("plant", "source"): SOURCES,
    ("plant", "stimulator"): STIMULATORS,
    ("design",): DESIGNS,
    ("controller", "estimator"): ESTIMATORS,
    ("controller", "strategy"): STRATEGIES,
}
STAGES_KEY = ("controller", "stages")
"""A list of such tables."""


def explain(error: ValidationError, table: dict[str, Any]) -> str:
    known = list(_keys(Config, table, ()))
    problems: dict[str, str] = {}
    for problem in error.errors():
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            value = problem["input"]
            while isinstance(value, dict) and len(value) == 1:
                ((inner, value),) = value.items()
                key += f".{inner}"
            text = f"Unknown config key '{key}'.{_nearest(key, known)}"
        elif problem["type"] == "missing":
            text = f"The config needs '{key}'."
        elif problem["type"] == "value_error":
            text = f"Config key '{key}': {problem['ctx']['error']}."
        else:
            # pydantic reports once for each type that a key may have, under the key's name.
            key = max((name for name in known if f"{key}.".startswith(f"{name}.")), default=key)
            should = problem["msg"].removeprefix("Input ").split(",  ")[0]
            if problem["type"] == "model_type":
                should = "should be a table"
            text = f"Config key '{key}' {should}; it is {problem['input']!r}."
        problems.setdefault(key, text)
    return "\n".join(problems.values())


def _keys(settings: type[BaseModel], table: Any, path: tuple[str, ...]) -> Iterator[str]:
    for name, field in settings.model_fields.items():
        here = (*path, name)
        yield ".".join(here)
        inner = table.get(name) if isinstance(table, dict) else None
        nested = field.annotation
        if registry := STRATEGIES if name == "strategy" else KINDS.get(here):
            kind = inner.get("kind") if isinstance(inner, dict) else None
            with suppress(ValueError):
                nested = registry.settings_class(str(kind or registry.default))
        if isinstance(nested, type) and issubclass(nested, BaseModel):
            yield from _keys(nested, inner, here)
        elif here == STAGES_KEY and isinstance(inner, list):
            for index, each in enumerate(inner):
                with suppress(ValueError, TypeError, KeyError):
                    yield from _keys(STAGES.settings_class(each["kind"]), each, (*here, str(index)))
        elif here == ("experiment", "conditions") and isinstance(inner, list):
            for index, each in enumerate(inner):
                yield from _keys(Condition, each, (*here, str(index)))


def _nearest(key: str, known: list[str]) -> str:
    """Prefer a slip within the right table, then the right key in another table."""
    table, _, name = key.rpartition(".")
    beside = {
        other.rpartition(".")[2]: other for other in known if other.rpartition(".")[0] == table
    }
    elsewhere = [other for other in known if other.rpartition(".")[2] == name]
    anywhere = {other.rpartition(".")[2]: other for other in reversed(known)}
    matches = (
        [beside[match] for match in difflib.get_close_matches(name, beside, 1, _NEAR)]
        or difflib.get_close_matches(key, elsewhere, n=1, cutoff=0)
        or [other for short, other in beside.items() if short.startswith(name) and len(name) > 2]
        or [anywhere[match] for match in difflib.get_close_matches(name, anywhere, 1, _VERY_NEAR)]
        or difflib.get_close_matches(
            key, known, 1, max(_VERY_NEAR, 1 - 2 / len(key))
        )  # a slip in a table's name
    )
    return f" Did you mean '{matches[0]}'?" if matches else ""
