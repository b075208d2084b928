"""RHX's command port. It takes one client, so the source and the stimulator share a connection.

Only one `get` is ever unanswered. RHX ends no answer with a terminator, and its socket holds a
second answer back until the first is acknowledged (Nagle's algorithm), which takes 40 ms or more.
"""

import select
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.settings import Settings

_TIMEOUT_S = 5.0
_UPLOAD_S, _ASK_AGAIN_S = 60.0, 0.02
# RHX reports that it has stopped before its acquisition threads have ended.
_WIND_DOWN_S = 0.2
# RHX names a recording's folder by the second in which it starts, and fails if that folder exists.
_NEW_FOLDER_S = 1.1
_RECORDING_MODES = ("Record", "Trigger")

Channel = Annotated[str, Field(pattern=r"^[A-Ha-h]-\d{3}$"), AfterValidator(str.upper)]


class RhxSettings(Settings):
    host: str = "127.0.0.1"
    """Where RHX runs."""
    command_port: int = Field(default=5000, ge=1, le=65535)
    """Of its command server, under Network, Remote TCP Control."""


@dataclass
class Query:
    name: str
    value: str | None = None
    """The answer, or None until RHX has given it."""


_shared: dict[tuple[str, int], "Rhx"] = {}


def dial(host: str, port: int) -> socket.socket:
    try:
        connection = socket.create_connection((host, port), _TIMEOUT_S)
    except OSError as error:
        raise InputError(
            f"Cannot reach Intan RHX at {host}:{port} ({error}). Under Network, Remote TCP "
            "Control, press Connect for both servers. RHX needs that again after each client."
        ) from None
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def join(settings: RhxSettings) -> "Rhx":
    """Return the shared connection to RHX. Each caller must call its `leave` once."""
    address = settings.host, settings.command_port
    if address not in _shared:
        _shared[address] = Rhx(address)
    _shared[address].users += 1
    return _shared[address]


class Rhx:
    def __init__(self, address: tuple[str, int]) -> None:
        self.users = 0
        self._address, self._socket = address, dial(*address)
        self._unanswered: Query | None = None
        self._mode_before_pause: str | None = None
        self._paused_s = 0.0

    def leave(self) -> None:
        self.users -= 1
        if not self.users:
            del _shared[self._address]
            self._socket.close()

    def tell(self, *commands: str) -> None:
        """Send commands in one write. If RHX rejects one, the next query raises that error."""
        with self._naming():
            self._socket.sendall("".join(f"{command};" for command in commands).encode())

    def ask(self, name: str, *commands: str) -> Query:
        """Send a `get`, and the commands in the same write. Wait only for an earlier answer."""
        if self._unanswered:
            self.wait(self._unanswered)
        self.tell(f"get {name}", *commands)
        self._unanswered = Query(name)
        return self._unanswered

    def receive(self, timeout_s: float = 0.0) -> None:
        """Fill in the unanswered query, if its answer arrives within that time."""
        if (query := self._unanswered) and (text := self._read(timeout_s)):
            self._unanswered = None
            match text.split():
                case ["Return:", name, value] if query.name.lower().endswith(name.lower()):
                    query.value = value
                case _:
                    self._resynchronise()
                    raise DbsloopError(f"Intan RHX, asked for {query.name}, answered: {text}")

    def wait(self, query: Query, timeout_s: float = _TIMEOUT_S) -> str:
        if query.value is None:
            self.receive(timeout_s)
        if query.value is None:
            raise DbsloopError(f"Intan RHX did not answer within {timeout_s:g} s.")
        return query.value

    def get(self, name: str) -> str:
        return self.wait(self.ask(name))

    def flag(self, name: str) -> bool:
        return self.get(name).lower() == "true"

    def number(self, name: str) -> float:
        try:
            return float(text := self.get(name))
        except ValueError:
            raise DbsloopError(f"Intan RHX has {name} {text}, which is no number.") from None

    def run_mode(self) -> str:
        return self.get("RunMode")

    def upload(self, channel: str) -> None:
        self.tell(f"execute UploadStimParameters {channel}")
        deadline_s = time.monotonic() + _UPLOAD_S
        while self.wait(self.ask("UploadInProgress"), _UPLOAD_S).lower() != "false":
            if time.monotonic() > deadline_s:
                raise DbsloopError(f"Intan RHX did not upload within {_UPLOAD_S:g} s.")
            time.sleep(_ASK_AGAIN_S)

    def pause(self) -> None:
        """Stop the acquisition until `resume`, as RHX takes new settings only while stopped."""
        if self._mode_before_pause is None:
            self._mode_before_pause = self.run_mode()
            if self._mode_before_pause != "Stop":
                self._enter("Stop")
            self._paused_s = time.monotonic()
            time.sleep(_WIND_DOWN_S)

    def resume(self) -> None:
        """End a pause, if there is one. RHX records into a new file if it was recording."""
        paused = self._mode_before_pause is not None
        if not self.resume_recording() and paused:
            self._enter("Run")

    def resume_recording(self) -> bool:
        """End a pause, but restart RHX only if it was recording. Return whether it was."""
        mode, self._mode_before_pause = self._mode_before_pause, None
        if mode not in _RECORDING_MODES:
            return False
        time.sleep(max(0.0, self._paused_s + _NEW_FOLDER_S - time.monotonic()))
        self._enter(mode)
        return True

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Pause for the block. A pause that was already in force continues after it."""
        already_paused = self._mode_before_pause is not None
        self.pause()
        try:
            yield
        finally:
            if not already_paused:
                self.resume()

    def _enter(self, mode: str) -> None:
        # A query that RHX reads together with a start is answered only after the next stop. The
        # reply to a query in front of the start shows that RHX has read it, and that more may come.
        self.wait(self.ask("RunMode", f"set RunMode {mode}"))
        deadline_s = time.monotonic() + _TIMEOUT_S
        while (self.run_mode() == "Stop") != (mode == "Stop"):
            if time.monotonic() > deadline_s:
                raise DbsloopError(f"Intan RHX did not enter {mode} mode within {_TIMEOUT_S:g} s.")
            time.sleep(_ASK_AGAIN_S)

    def _read(self, timeout_s: float) -> str:
        with self._naming():
            if not select.select([self._socket], (), (), timeout_s)[0]:
                return ""
            if not (data := self._socket.recv(4096)):
                raise ConnectionError("it closed the connection")
        return data.decode(errors="replace")

    def _resynchronise(self) -> None:
        """Discard any answer that follows an error, up to that of a `get` used nowhere else."""
        self.tell("get Version")
        discarded = ""
        while "Return: Version" not in discarded and (text := self._read(_TIMEOUT_S)):
            discarded += text

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DbsloopError(f"Intan RHX is lost: {error}") from None
