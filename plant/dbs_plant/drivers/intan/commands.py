"""RHX's command port. It takes one client, so the source and the stimulator share a connection."""

import select
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import AfterValidator, Field

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.settings import Settings

_TIMEOUT_S, _UPLOAD_S, _ASK_AGAIN_S = 5.0, 60.0, 0.02

Channel = Annotated[str, Field(pattern=r"^[A-Ha-h]-\d{3}$"), AfterValidator(str.upper)]


class RhxSettings(Settings):
    host: str = "127.0.0.1"
    """Where RHX runs."""
    command_port: int = Field(default=5000, ge=1, le=65535)
    """Of its command server, under Network, Remote TCP Control."""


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
    """Each caller must `leave` once."""
    address = settings.host, settings.command_port
    if address not in _shared:
        _shared[address] = Rhx(address)
    _shared[address].users += 1
    return _shared[address]


class Rhx:
    def __init__(self, address: tuple[str, int]) -> None:
        self.users = 0
        self._address, self._socket = address, dial(*address)

    def leave(self) -> None:
        self.users -= 1
        if not self.users:
            del _shared[self._address]
            self._socket.close()

    def tell(self, *commands: str) -> None:
        """What works gets no answer, so one that is waiting is the complaint about an earlier."""
        with self._naming():
            if select.select([self._socket], (), (), 0)[0]:
                raise DbsloopError(f"Intan RHX answered: {self._answer()}")
            for command in commands:
                self._socket.sendall(f"{command};".encode())  # it must never be split

    def get(self, name: str) -> str:
        self.tell(f"get {name}")
        with self._naming():
            answer = self._answer()
        words = answer.split()
        if len(words) != 3 or words[0] != "Return:":
            raise DbsloopError(f"Intan RHX, asked for {name}, answered: {answer}")
        return words[2]

    def number(self, name: str) -> float:
        try:
            return float(text := self.get(name))
        except ValueError:
            raise DbsloopError(f"Intan RHX has {name} {text}, which is no number.") from None

    @contextmanager
    def stopped(self, resume: bool = True) -> Iterator[None]:
        """Settings change only then. Afterwards it runs, or records again into a new file."""
        mode = "Record" if self.get("RunMode").lower() == "record" else "Run"
        self._enter("Stop")
        yield
        if resume:
            self._enter(mode)

    def upload(self, channel: str) -> None:
        self.tell(f"execute UploadStimParameters {channel}")
        self._await(lambda: self.get("UploadInProgress").lower() == "false", _UPLOAD_S, "upload")

    def _enter(self, mode: str) -> None:
        def entered() -> bool:
            return self.get("RunMode").lower() == mode.lower()

        if not entered():
            self.tell(f"set RunMode {mode}")
            self._await(entered, _TIMEOUT_S, mode.lower())

    def _await(self, done: Callable[[], bool], seconds: float, what: str) -> None:
        deadline_s = time.monotonic() + seconds
        while True:
            time.sleep(_ASK_AGAIN_S)
            if done():
                return
            if time.monotonic() > deadline_s:
                raise DbsloopError(f"Intan RHX did not {what} within {seconds:g} s.")

    def _answer(self) -> str:
        if not (answer := self._socket.recv(4096)):
            raise ConnectionError("it closed the connection")
        return answer.decode(errors="replace").strip()

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DbsloopError(f"Intan RHX is lost: {error}") from None
