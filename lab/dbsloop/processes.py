"""Starts the sides as processes of their own, and passes their telemetry on until they end."""

import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.link import LinkSettings, Side, runtime_dir
from dbsloop.config import Config
from dbsloop.inline import Listener
from dbsloop.subscriber import subscribe

_POLL_MS = 100
_GRACE_S = 10.0


class Child:
    """`dbsloop NAME CONFIG`, which ends with this process."""

    def __init__(
        self, name: str, config_path: Path, endpoint: str, stack: ExitStack, *flags: str
    ) -> None:
        self.name = name
        self.told_to_stop_s: float | None = None
        self._errors = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = [sys.executable, "-P", "-m", "dbsloop", name, str(config_path), "--supervised"]
        # Its own session, so that Ctrl-C reaches only this process, which stops them in order.
        self.process = subprocess.Popen(
            [*command, *flags, "--set", f"link.endpoint={endpoint}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if name == "watch" else self._errors,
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

    def check(self) -> None:
        if not self.running and (failure := self.failure()):
            raise failure

    def failure(self) -> DbsloopError | None:
        status = self.process.returncode
        if status == 0 or (status < 0 and self.told_to_stop_s is not None):
            return None
        self._errors.seek(0)
        text = self._errors.read().decode(errors="replace").strip()
        if status < 0:
            return DbsloopError(f"The {self.name} was killed by signal {-status}.")
        _, marker, message = f"\n{text}".rpartition("\nError: ")
        if not marker:
            return DbsloopError(f"The {self.name} failed:\n{text}")
        return InputError(message) if status == 2 else DbsloopError(message)

    def _reap(self) -> None:
        while self.running:
            self.stop()
            time.sleep(0.01)
        for pipe in (self.process.stdin, self.process.stdout):
            if pipe:
                pipe.close()


def private_endpoint() -> str:
    return f"ipc://{runtime_dir()}/{secrets.token_hex(6)}.plant"


@contextmanager
def beside(name: str, config: Config, *flags: str) -> Iterator[tuple[LinkSettings, Child]]:
    """Start one command on this config, and give the link on which it is to be met."""
    link = config.link.model_copy(update={"endpoint": config.link.endpoint or private_endpoint()})
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "config.toml"
        path.write_text(config.to_toml(), encoding="utf-8")
        yield link, Child(name, path, link.address, stack, *flags)


def run_processes(
    config_path: Path,
    link: LinkSettings,
    sides: Sequence[Side],
    listen: Listener,
    interrupted: Callable[[], bool],
) -> None:
    """Both sides' telemetry is listened for, even if only one is started here.

    `interrupted` is asked at least ten times a second.
    """
    if link.endpoint is None and len(sides) == 2:
        link = link.model_copy(update={"endpoint": private_endpoint()})
    if keys := link.keys:
        for side in sides:
            keys.ensure(side)
    with ExitStack() as stack:
        subscriber = stack.enter_context(subscribe(link))
        children = [Child(side, config_path, link.address, stack, "--recorded") for side in sides]
        while running := [child for child in children if child.running]:
            if batch := subscriber.take(_POLL_MS):
                listen(batch.side, batch.records)
            # The plant goes first, so that the controller hears the end of every waveform.
            if interrupted() or len(running) < len(children):
                running[0].stop()
        # A side that runs elsewhere goes on publishing, so this waits for our own only.
        deadline_s = time.monotonic() + _POLL_MS / 1e3
        while time.monotonic() < deadline_s and (batch := subscriber.take(_POLL_MS)):
            listen(batch.side, batch.records)
            if batch.side in sides:
                deadline_s = time.monotonic() + _POLL_MS / 1e3
        for child in sorted(children, key=lambda child: child.told_to_stop_s is not None):
            child.check()
