"""The `[monitor]` table of a config."""

from pathlib import Path

from pydantic import Field

from dbs_protocol.settings import Settings


class MonitorSettings(Settings):
    log: bool = False
    """Write each event to standard error as a line of JSON."""
    metrics_port: int | None = Field(default=None, ge=1, le=65535)
    """Serve Prometheus metrics on this port. They are counts and times, never the signal."""
    metrics_host: str = "127.0.0.1"
    """The address to serve them on. They are not encrypted."""
    health_path: Path | None = None
    """A file that is touched for as long as the sides started here are working."""
