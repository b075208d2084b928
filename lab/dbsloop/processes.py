"""Starts the sides as processes of their own, and passes their telemetry on until they end."""

import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import zmq

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.link import LinkSettings, Side, Socket, open_socket, runtime_dir
from dbs_protocol.telemetry import MAX_BATCH_BYTES, Event, decode_batch
from dbsloop.inline import Listener

_POLL_MS = 100
_GRACE_S = 10.0


class Child:
    def __init__(
        self, side: Side, config_path: Path, endpoint: str, stack: ExitStack, recorded: bool = True
    ) -> None:
        self.side = side
        self.told_to_stop_s: float | None = None
        self._errors = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = [sys.executable, "-P", "-m", "dbsloop", side, str(config_path)]
        command += ["--supervised", "--recorded"] if recorded else ["--supervised"]
        # Its own session, so that Ctrl-C reaches only this process, which stops them in order.
        self.process = subprocess.Popen(
            [*command, "--set", f"link.endpoint={endpoint}"],
            stdin=subprocess.PIPE,
            stdout=self._errors,
            stderr=self._errors,
            start_new_session=True,
        )
        stack.callback(self._reap)

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def stop(self) -> None:
        if self.told_to_stop_s is None:
            self.told_to_stop_s = time.monotonic()
            self.process.terminate()
        elif time.monotonic() - self.told_to_stop_s > _GRACE_S:
            self.process.kill()

    def failure(self) -> DbsloopError | None:
        status = self.process.returncode
        if status == 0 or (status < 0 and self.told_to_stop_s is not None):
            return None
        self._errors.seek(0)
        text = self._errors.read().decode(errors="replace").strip()
        if status < 0:
            return DbsloopError(f"The {self.side} was killed by signal {-status}.")
        _, marker, message = f"\n{text}".rpartition("\nError: ")
        if not marker:
            return DbsloopError(f"The {self.side} failed:\n{text}")
        return InputError(message) if status == 2 else DbsloopError(message)

    def _reap(self) -> None:
        while self.running:
            self.stop()
            time.sleep(0.01)
        if self.process.stdin:
            self.process.stdin.close()


def private_endpoint() -> str:
    return f"ipc://{runtime_dir()}/{secrets.token_hex(6)}.plant"


def run_processes(
    config_path: Path,
    link: LinkSettings,
    sides: Sequence[Side],
    listen: Listener,
    interrupted: Callable[[], bool],
) -> None:
    """Both sides' telemetry is listened for, even if only one is started here."""
    if link.endpoint is None and len(sides) == 2:
        link = link.model_copy(update={"endpoint": private_endpoint()})
    with ExitStack() as stack:
        options: dict[int, int] = {zmq.MAXMSGSIZE: MAX_BATCH_BYTES, zmq.LINGER: 0, zmq.RCVHWM: 100}
        address = link.telemetry_address("plant")
        socket = stack.enter_context(open_socket(zmq.SUB, address, bind=False, options=options))
        socket.connect(link.telemetry_address("controller"))
        socket.subscribe(b"")
        children = [Child(side, config_path, link.address, stack) for side in sides]
        subscriber = _Subscriber(socket, listen)
        while running := [child for child in children if child.running]:
            subscriber.relay()
            # The plant goes first, so that the controller hears the end of every waveform.
            if interrupted() or len(running) < len(children):
                running[0].stop()
        while subscriber.relay():
            pass
        for child in sorted(children, key=lambda child: child.told_to_stop_s is not None):
            if failure := child.failure():
                raise failure


class _Subscriber:
    def __init__(self, socket: Socket, listen: Listener) -> None:
        self._socket = socket
        self._listen = listen
        self._expected: dict[Side, int] = {}

    def relay(self) -> bool:
        if not self._socket.poll(_POLL_MS):
            self._listen("plant", [])
            return False
        batch = decode_batch(self._socket.recv())
        if (missed := batch.number - self._expected.get(batch.side, batch.number)) > 0:
            batch.records.append(Event(0.0, "telemetry_lost", count=missed))
        self._expected[batch.side] = batch.number + 1
        self._listen(batch.side, batch.records)
        return True
