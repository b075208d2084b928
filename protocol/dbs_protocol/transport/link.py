"""The `[link]` table: where the two sides meet, and who may join them."""

import hashlib
import ipaddress
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dbs_protocol.settings import Settings
from dbs_protocol.system.files import runtime_dir
from dbs_protocol.transport.keys import Keys
from dbs_protocol.wire.device import USUAL_WATCHDOG_MS

Side = Literal["plant", "controller"]


def _well_formed(endpoint: str) -> str:
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and address and not address.startswith("@"):
        return endpoint
    host, _, port = address.rpartition(":")
    if scheme != "tcp" or not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError("an endpoint is ipc://PATH or tcp://HOST:PORT")
    return f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}"


def is_local(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    try:
        return scheme == "ipc" or ipaddress.IPv4Address(address.rpartition(":")[0]).is_loopback
    except ValueError:
        return False


Endpoint = Annotated[str, AfterValidator(_well_formed)]


class LinkSettings(Settings):
    endpoint: Endpoint | None = None
    """The plant binds it and the controller connects. By default, a private ipc socket."""
    plant_telemetry: Endpoint | None = None
    """Where the plant publishes to recorders. By default, a private ipc socket."""
    controller_telemetry: Endpoint | None = None
    """The same for the controller."""
    public_keys_path: Path | None = None
    """A folder of the public keys to trust. With it, every socket uses CURVE."""
    secret_keys_path: Path | None = None
    """The folder of this machine's own keys. By default the same one."""
    watchdog_ms: float = Field(default=USUAL_WATCHDOG_MS, ge=10, le=10_000)
    """How long the other side may be silent. Also the oldest frame that a pulse may answer.
    Left at this value, it is raised for a source whose chunks or jitter need more."""
    direct: bool = True
    """Let two sides on one host pass their messages outside ZeroMQ, once it has joined them."""
    priority: bool = True
    """Take real-time priority on the realtime clock, where the host grants it."""
    low_latency: bool = False
    """Put both sides on one core, with real-time priority and locked memory, as the host allows."""
    cpu: int | None = Field(default=None, ge=0, le=4095)
    """The core that the two sides share. By default any, and in the low-latency mode the last."""

    @model_validator(mode="after")
    def _only_loopback_without_keys(self) -> Self:
        for endpoint in (self.endpoint, self.plant_telemetry, self.controller_telemetry):
            if endpoint and not is_local(endpoint) and self.public_keys_path is None:
                raise ValueError(
                    f"{endpoint} is not on loopback, so it needs CURVE: set link.public_keys_path"
                )
        return self

    @property
    def address(self) -> str:
        return self.endpoint or f"ipc://{runtime_dir()}/default.plant"

    def telemetry_address(self, side: Side) -> str:
        chosen = self.plant_telemetry if side == "plant" else self.controller_telemetry
        digest = hashlib.sha256(self.address.encode()).hexdigest()[:12]
        return chosen or f"ipc://{runtime_dir()}/{digest}.{side}-telemetry"

    @property
    def keys(self) -> Keys | None:
        public = self.public_keys_path
        return Keys(public, self.secret_keys_path or public) if public else None

    @property
    def heartbeat_s(self) -> float:
        return self.watchdog_ms / 4e3
