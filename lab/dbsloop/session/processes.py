"""Starts the sides as processes of their own, and passes their telemetry on until they end."""

import os
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import PIPE, Popen

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.system.files import runtime_dir
from dbs_protocol.system.processes import TERMINATED, apart, ask_to_end
from dbs_protocol.transport.journal import Lease
from dbs_protocol.transport.link import LinkSettings, Side
from dbs_protocol.transport.telemetry import Listener
from dbsloop.config import Config
from dbsloop.config.own import CODE_VARIABLE, packed
from dbsloop.runs.recording import CONFIG_FILE, JOURNAL_FILE
from dbsloop.session.subscriber import subscribe

BOTH: tuple[Side, ...] = ("plant", "controller")

# Half the time between batches of telemetry.
_POLL_MS = 100
_REAP_POLL_S = 0.01
# For a process to end once it is told to, on top of the longest waveform that may be playing.
_GRACE_S = 10.0


class Child:
    """`dbsloop NAME CONFIG`, which ends with this process."""

    def __init__(
        self, name: str, config_path: Path, endpoint: str, stack: ExitStack, *flags: str
    ) -> None:
        self.name = name
        self.told_to_stop_s: float | None = None
        self.grace_s = _GRACE_S
        self._errors = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = [sys.executable, "-P", "-m", "dbsloop", name, str(config_path), "--supervised"]
        environment = dict(os.environ)
        if code := packed():
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "code"
            path.write_bytes(code)
            environment[CODE_VARIABLE] = str(path)
        # Ctrl-C reaches only this process, which stops them in order.
        self.process = Popen(
            [*command, *flags, "--set", f"link.endpoint={endpoint}"],
            env=environment,
            stdin=PIPE,
            stdout=PIPE if name == "watch" else self._errors,
            stderr=self._errors,
            **apart(),
        )
        assert self.process.stdin is not None
        self._pipe = self.process.stdin
        stack.callback(self._reap)

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def stop(self) -> None:
        """Call it again and again until it has ended."""
        now_s = time.monotonic()
        if self.told_to_stop_s is None:
            ask_to_end(self.process)
        else:
            # Time in which this process was suspended does not count: the child was waiting for it.
            self.grace_s -= min(now_s - self.told_to_stop_s, 2 * _POLL_MS / 1e3)
            if self.grace_s < 0:
                self.process.kill()
        self.told_to_stop_s = now_s

    def check(self) -> None:
        if not self.running and (failure := self.failure()):
            raise failure

    def failure(self) -> DbsloopError | None:
        status = self.process.returncode
        told = self.told_to_stop_s is not None
        # SIGTERM ends a process outright only while it is still starting.
        if status == 0 or (told and status == TERMINATED):
            return None
        if self.grace_s < 0:
            return DbsloopError(
                f"The {self.name} did not end when it was told to, and was killed. "
                "Check that the stimulator's output is at rest."
            )
        self._errors.seek(0)
        text = self._errors.read().decode(errors="replace").strip()
        if status < 0:
            return DbsloopError(f"The {self.name} was killed by signal {-status}.")
        _, marker, message = f"\n{text}".rpartition("\nError: ")
        if not marker:
            return DbsloopError(f"The {self.name} failed:\n{text}")
        return InputError(message) if status == 2 else DbsloopError(message)

    def _reap(self) -> None:
        self._pipe.close()
        while self.running:
            self.stop()
            time.sleep(_REAP_POLL_S)
        if self.process.stdout:
            self.process.stdout.close()


def _remove(path: Path) -> None:
    with suppress(OSError):  # Windows keeps a file while it is mapped
        path.unlink()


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
    folder: Path,
    link: LinkSettings,
    longest_waveform_s: float,
    sides: Sequence[Side],
    listen: Listener,
    interrupted: Callable[[], bool],
) -> None:
    """Both sides' telemetry is listened for, even if only one is started here.

    The first of `sides` keeps the journal. `interrupted` is asked at least ten times a second.
    """
    if keys := link.keys:
        for side in sides:
            keys.ensure(side)
    with ExitStack() as stack:
        subscriber = stack.enter_context(subscribe(link))
        children: list[Child] = []
        lease_path = runtime_dir() / f"{secrets.token_hex(6)}.lease"
        stack.callback(_remove, lease_path)
        lease, flags = Lease(lease_path), ("--lease", str(lease_path))
        for side in sides:
            journal = () if children else ("--journal", str(folder / JOURNAL_FILE))
            child = Child(side, folder / CONFIG_FILE, link.address, stack, *flags, *journal)
            child.grace_s += longest_waveform_s
            children.append(child)
        while running := [child for child in children if child.running]:
            if batch := subscriber.take(_POLL_MS):
                listen(batch.side, batch.records)
            # The plant goes first, so that the controller hears the end of every waveform.
            if interrupted() or len(running) < len(children):
                running[0].stop()
            if subscriber.caught_up:
                lease.renew()
        # A side that runs elsewhere goes on publishing, so this waits for our own only.
        deadline_s = time.monotonic() + _POLL_MS / 1e3
        while time.monotonic() < deadline_s and (batch := subscriber.take(_POLL_MS)):
            listen(batch.side, batch.records)
            if batch.side in sides:
                deadline_s = time.monotonic() + _POLL_MS / 1e3
        for child in sorted(children, key=lambda child: child.told_to_stop_s is not None):
            child.check()
