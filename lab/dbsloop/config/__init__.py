"""A run's config: its schema, and how it is read from presets, files and overrides."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dbsloop.config.layers import presets
    from dbsloop.config.loader import load_config, parse_override
    from dbsloop.config.schema import Clock, Config

__all__ = ["Clock", "Config", "load_config", "parse_override", "presets"]

# Imported on first use, as `dbsloop stop` reads a config's files and must not wait for its schema.
_MODULES = {
    "presets": "layers",
    **dict.fromkeys(("load_config", "parse_override"), "loader"),
    **dict.fromkeys(("Clock", "Config"), "schema"),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
