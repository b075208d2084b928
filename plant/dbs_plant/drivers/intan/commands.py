"""RHX's command port. It takes one client, so the source and the stimulator share a connection.

RHX ends no answer with a terminator, and a command that works has no answer at all. Every query
therefore ends with `get RunMode`, whose few possible answers mark the end of the reply.
"""

import re
import select
import socket
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.settings import Settings

_TIMEOUT_S = 5.0
_UPLOAD_S, _ASK_AGAIN_S = 60.0, 0.02
# RHX cannot parse a command that is split between two reads, so a write must fit in one packet.
_NAMES_PER_WRITE = 24
_END_OF_REPLY = re.compile(r"Return: RunMode (Stop|Run|Record|Trigger)")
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
    names: tuple[str, ...]
    values: dict[str, str] | None = None
    """The value of each name and of `RunMode`, once RHX has replied."""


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
        self._unanswered: deque[Query] = deque()
        self._received = ""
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

    def ask(self, names: Iterable[str] = (), then: Iterable[str] = ()) -> Query:
        """Send a query, and the commands `then` in the same write. Do not wait for the reply."""
        query = Query(tuple(names))
        self.tell(*(f"get {name}" for name in (*query.names, "RunMode")), *then)
        self._unanswered.append(query)
        return query

    def receive(self, timeout_s: float = 0.0) -> None:
        """Fill in the queries whose replies have arrived."""
        with self._naming():
            if select.select([self._socket], (), (), timeout_s)[0]:
                if not (data := self._socket.recv(65536)):
                    raise ConnectionError("it closed the connection")
                self._received += data.decode(errors="replace")
        while self._unanswered and (end := _END_OF_REPLY.search(self._received)):
            reply, self._received = self._received[: end.end()], self._received[end.end() :]
            query = self._unanswered.popleft()
            query.values = _parse(reply, (*query.names, "RunMode"))

    def wait(self, query: Query, timeout_s: float = _TIMEOUT_S) -> dict[str, str]:
        deadline_s = time.monotonic() + timeout_s
        while query.values is None:
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise DbsloopError(f"Intan RHX did not answer within {timeout_s:g} s.")
            self.receive(left_s)
        return query.values

    def get_all(self, names: Iterable[str] = ()) -> dict[str, str]:
        """Return the value of each name, and of `RunMode`."""
        names, values = tuple(names), dict[str, str]()
        for start in range(0, len(names) or 1, _NAMES_PER_WRITE):
            values |= self.wait(self.ask(names[start : start + _NAMES_PER_WRITE]))
        return values

    def get(self, name: str) -> str:
        return self.get_all([name])[name]

    def flag(self, name: str) -> bool:
        return self.get(name).lower() == "true"

    def number(self, name: str) -> float:
        try:
            return float(text := self.get(name))
        except ValueError:
            raise DbsloopError(f"Intan RHX has {name} {text}, which is no number.") from None

    def run_mode(self) -> str:
        return self.get_all()["RunMode"]

    def upload(self, channel: str) -> None:
        self.tell(f"execute UploadStimParameters {channel}")
        deadline_s, name = time.monotonic() + _UPLOAD_S, "UploadInProgress"
        while self.wait(self.ask([name]), _UPLOAD_S)[name].lower() != "false":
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
        self.wait(self.ask(then=[f"set RunMode {mode}"]))
        deadline_s = time.monotonic() + _TIMEOUT_S
        while (self.run_mode() == "Stop") != (mode == "Stop"):
            if time.monotonic() > deadline_s:
                raise DbsloopError(f"Intan RHX did not enter {mode} mode within {_TIMEOUT_S:g} s.")
            time.sleep(_ASK_AGAIN_S)

    @contextmanager
    def _naming(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DbsloopError(f"Intan RHX is lost: {error}") from None


def _parse(reply: str, names: tuple[str, ...]) -> dict[str, str]:
    """Split `Return: NAME VALUE` answers. Any other text in the reply is an error from RHX."""
    before, *answers = (part.split() for part in reply.split("Return: "))
    if before or len(answers) != len(names) or any(len(words) != 2 for words in answers):
        text = _END_OF_REPLY.sub("", reply).replace("Return: ", " ").strip()
        raise DbsloopError(f"Intan RHX, asked for {names[0]}, answered: {text}")
    return {name: value for name, (_, value) in zip(names, answers, strict=True)}
