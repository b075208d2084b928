"""A run's config: its schema, and how it is read from presets, files and overrides."""

from dbsloop.config.loader import load_config, parse_override, presets
from dbsloop.config.schema import Clock, Config

__all__ = ["Clock", "Config", "load_config", "parse_override", "presets"]
