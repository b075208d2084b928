"""Strategies, estimators, stages, models and drivers that are written in a script or a notebook.

They are known to this process only because its user has run their code. Other processes are sent
them by value. A config or a recording can name such a class only by its `kind`, which runs no file.
The one way for a config to run a file is FILE.py:CLASS in `[design]`, which
`dbsloop.design.model` announces on standard error first.
"""

import pickle
import runpy
import sys
import sysconfig
from functools import partial
from inspect import isabstract
from pathlib import Path
from traceback import extract_tb
from typing import Any, TypeVar

from dbs_controller.estimators import ESTIMATORS
from dbs_controller.estimators.base import EstimatorSettings
from dbs_controller.stages import STAGES
from dbs_controller.stages.base import StageSettings
from dbs_controller.strategies import STRATEGIES
from dbs_controller.strategies.base import StrategySettings
from dbs_plant.drivers import SOURCES, STIMULATORS
from dbs_plant.drivers.base import SourceSettings, StimulatorSettings
from dbs_plant.models import MODELS
from dbs_plant.models.base import ModelSettings
from dbs_protocol.errors import InputError
from dbs_protocol.settings import Registry, Settings

_Class = TypeVar("_Class", bound=type[Settings])

CODE_VARIABLE = "DBSLOOP_OWN_CODE"
"""The environment variable that names the file from which a side reads the result of `packed`."""
_REGISTRIES: dict[type, Registry] = {
    StrategySettings: STRATEGIES,
    EstimatorSettings: ESTIMATORS,
    StageSettings: STAGES,
    ModelSettings: MODELS,
    SourceSettings: SOURCES,
    StimulatorSettings: STIMULATORS,
}
_FILE_MODULE = "dbsloop_plugin"


def register(settings: _Class) -> _Class:
    """Make a settings class known by its `kind`, on every clock and in every study.

    Use it as a decorator, on the settings of a strategy, an estimator, a stage, a model or a
    driver. A later class of the same kind replaces it, as when a notebook's cell is run again.
    """
    registry = _registry_of(settings)
    if registry is None:
        bases = ", ".join(each.__name__ for each in _REGISTRIES)
        raise InputError(f"{settings!r} is not a subclass of one of {bases}.")
    known: type[Settings] = settings
    kind = known.model_fields["kind"].default
    if not isinstance(kind, str) or kind in registry.built_in:
        raise InputError(f'{settings.__name__} needs a name of its own, as in kind: str = "mine".')
    if isabstract(settings):
        raise InputError(f"{settings.__name__} needs a method build.")
    registry.own[kind] = settings
    return settings


def as_table(value: Any) -> Any:
    """Settings that are given as an object become a table, and their class becomes known."""
    if isinstance(value, dict):
        return {key: as_table(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(as_table, value))
    if not isinstance(value, Settings) or not (registry := _registry_of(type(value))):
        return value
    table = value.model_dump(exclude_unset=True, exclude_none=True) | {"kind": vars(value)["kind"]}
    if table["kind"] not in registry.built_in:
        registry.own[table["kind"]] = type(value)
    elif registry.settings_class(table["kind"]) is not type(value):
        return value  # a subclass under its parent's name, which only this process can tell apart
    return table


def run_file(path: Path) -> None:
    """Run a file of Python, and register each settings class with a kind that it defines."""
    if not path.is_file():
        raise InputError(f"--plugin {path} is not a file.")
    sys.path.append(str(path.resolve().parent))
    try:
        names = runpy.run_path(str(path), run_name=_FILE_MODULE)
    except InputError:
        raise
    except Exception as error:
        lines = [
            each.lineno for each in extract_tb(error.__traceback__) if each.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{where}: {type(error).__name__}: {error}") from None
    own = [e for e in names.values() if _registry_of(e) and e.__module__ == _FILE_MODULE]
    found = [register(each) for each in own if not isabstract(each)]
    if not found and not any(each.own for each in _REGISTRIES.values()):
        raise InputError(f"{path} has no settings class with a kind and a method build.")


def packed() -> bytes:
    """Serialize the user's own classes for `unpack` in another process. It is empty if none
    exist."""
    classes = [registry.own for registry in _REGISTRIES.values()]
    if not any(classes):
        return b""
    import cloudpickle

    installed = [Path(sysconfig.get_path(key)) for key in ("purelib", "platlib")]
    for name in {each.__module__ for own in classes for each in own.values()}:
        file = getattr(sys.modules.get(name), "__file__", None)
        if (
            file
            and not name.startswith(("__main__", "dbsloop."))
            and not any(map(Path(file).is_relative_to, installed))
        ):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    parts = []
    for index, own in enumerate(classes):
        for kind, each in own.items():
            # One that cannot be sent is no hindrance unless it is used.
            try:
                parts.append((index, kind, cloudpickle.dumps(each), ""))
            except Exception as error:
                parts.append((index, kind, b"", f"{type(error).__name__}: {error}"))
    return pickle.dumps(([str(Path(each).absolute()) for each in sys.path], parts))


def unpack(code: bytes) -> None:
    if not code:
        return
    folders, parts = pickle.loads(code)
    sys.path += [each for each in folders if each not in sys.path]  # for what the script imports
    registries = list(_REGISTRIES.values())
    for index, kind, content, cause in parts:
        registries[index].own.pop(kind, None)
        registries[index].sent[kind] = partial(_received, kind, content, cause)


def _received(kind: str, content: bytes, cause: str) -> type[Settings]:
    try:
        if content:
            loaded: type[Settings] = pickle.loads(content)
            return loaded
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
    raise ValueError(
        f"'{kind}' could not be sent to another process ({cause}). Open files and devices in its "
        "build, and not before"
    )


def _registry_of(settings: Any) -> Registry | None:
    bases = (
        base for base in _REGISTRIES if isinstance(settings, type) and issubclass(settings, base)
    )
    return next((_REGISTRIES[base] for base in bases), None)
