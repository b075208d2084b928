"""Closed-loop deep brain stimulation for research. docs/api.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dbs_protocol.errors import DbsloopError, InputError

if TYPE_CHECKING:
    from dbsloop.runs.run import Run, load
    from dbsloop.session.runner import run

__all__ = ["DbsloopError", "InputError", "Run", "load", "run"]

# Imported on first use, so that the two real-time processes do not carry the lab's libraries.
_MODULES = {"Run": "runs.run", "load": "runs.run", "run": "session.runner"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dbsloop' has no attribute '{name}'")
    return getattr(import_module(f"dbsloop.{_MODULES[name]}"), name)
