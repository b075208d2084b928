"""Closed-loop deep brain stimulation for research. docs/api.md lists what is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dbs_protocol.errors import DbsloopError, InputError

if TYPE_CHECKING:
    from dbsloop.config.own import register
    from dbsloop.embed.controller import Controller
    from dbsloop.embed.environment import Environment as Environment
    from dbsloop.embed.plant import Plant
    from dbsloop.embed.pulse import Pulse
    from dbsloop.runs.run import Run, load
    from dbsloop.runs.verify import verify
    from dbsloop.session.runner import run
    from dbsloop.studies.api import compare, scoreboard, sweep

# Without Environment, which needs an extra.
__all__ = [
    "Controller",
    "DbsloopError",
    "InputError",
    "Plant",
    "Pulse",
    "Run",
    "compare",
    "load",
    "register",
    "run",
    "scoreboard",
    "sweep",
    "verify",
]

# Imported on first use, so that the two real-time processes do not carry the lab's libraries.
_MODULES = {
    "Controller": "embed.controller",
    "Environment": "embed.environment",
    "Plant": "embed.plant",
    "Pulse": "embed.pulse",
    "register": "config.own",
    "run": "session.runner",
    "verify": "runs.verify",
    **dict.fromkeys(("Run", "load"), "runs.run"),
    **dict.fromkeys(("compare", "scoreboard", "sweep"), "studies.api"),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dbsloop' has no attribute '{name}'")
    return getattr(import_module(f"dbsloop.{_MODULES[name]}"), name)
