"""Starts `dbsloop` commands as forks of one server that has already done the imports.

A run is three processes, which spend seconds on imports and a fraction of one on a test's work.
A fork has its own pid, streams, folder, environment and exit, so it can be signalled like any
other process. It shows nothing about start-up: a test of that asks `support.shell` for `cold`.
"""

import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_FOLDER = "DBSLOOP_TEST_LAUNCHER"
_MAX_REQUEST_BYTES = 2**20


@contextmanager
def serving():
    """For this process and those that it starts. Nothing is imported until the first request."""
    with (
        tempfile.TemporaryDirectory(prefix="dbs") as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener,
    ):
        os.environ[_FOLDER] = folder
        listener.bind(f"{folder}/socket")
        listener.listen()
        command = [sys.executable, "-P", __file__, str(listener.fileno())]
        with subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]):
            listener.close()  # so that requests fail at once if the server has
            yield


def started_by(pid):
    """The pid of the latest command of each name that a process has started."""
    notes = Path(os.environ[_FOLDER]).glob(f"{pid}.*")
    return {note.suffix[1:]: int(note.read_text()) for note in notes}


class Fork:
    """As much of `subprocess.Popen` as the lab and the tests use. Each has its own session."""

    def __init__(
        self,
        command,
        *,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        text=False,
        cwd=None,
        env=None,
        start_new_session=True,
    ):
        self.args, self.returncode = command, None
        arguments = command[command.index("dbsloop") + 1 :]
        request = json.dumps([arguments, str(cwd or Path.cwd()), dict(env or os.environ)])
        self._server = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._server.connect(f"{os.environ[_FOLDER]}/socket")
        with ExitStack() as stack:
            kind = "t" if text else "b"
            streams = (stdin, "w" + kind), (stdout, "r" + kind), (stderr, "r" + kind)
            ours, theirs = zip(*(_ends(*stream, stack) for stream in streams), strict=True)
            socket.send_fds(self._server, [request.encode()], theirs)
        self.stdin, self.stdout, self.stderr = ours
        self.pid = self._hear()
        Path(os.environ[_FOLDER], f"{os.getpid()}.{arguments[0]}").write_text(str(self.pid))

    def _hear(self):
        number = self._server.recv(_MAX_REQUEST_BYTES)
        assert number, "the launcher has ended"
        return int(number)

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._server], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired(self.args, timeout)
            self.returncode = self._hear()
            self._server.close()
        return self.returncode

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def communicate(self, timeout=None):
        with ThreadPoolExecutor() as pool:
            reads = [pipe and pool.submit(pipe.read) for pipe in (self.stdout, self.stderr)]
            try:
                self.wait(timeout)
            finally:
                self.kill()
        return tuple(read and read.result() for read in reads)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for pipe in filter(None, (self.stdin, self.stdout, self.stderr)):
            pipe.close()
        self.wait()


def _ends(stream, mode, stack):
    """Our file, if there is a pipe, and the command's descriptor, which `stack` closes."""
    if stream == subprocess.PIPE:
        ours, theirs = os.pipe() if "r" in mode else reversed(os.pipe())
        stack.callback(os.close, theirs)
        return os.fdopen(ours, mode), theirs
    if stream == subprocess.DEVNULL:
        stream = stack.enter_context(Path(os.devnull).open("r+b"))  # noqa: SIM115
    return None, stream if isinstance(stream, int) else stream.fileno()


def _warm_up():
    import dbsloop.cli  # first, as in the real command

    # isort: split
    import dbs_plant.server  # noqa: F401
    import dbsloop.cli.conduct
    from dbs_controller.estimators import ESTIMATORS
    from dbs_controller.stages import STAGES
    from dbs_controller.strategies import STRATEGIES
    from dbs_plant.drivers import SOURCES, STIMULATORS
    from dbsloop.session import processes

    processes.Popen = Fork
    for registry in (ESTIMATORS, STAGES, STRATEGIES, SOURCES, STIMULATORS):
        for kind in registry.built_in.values():
            kind.load()
    # A run and its report load all that is left until it is needed.
    brief = {"controller.baseline_s": 0.2, "controller.strategy.kind": "continuous"}
    with tempfile.TemporaryDirectory() as folder:
        dbsloop.run("default", brief, duration_s=0.6, clock="inline", out=folder)
    dbsloop.run("beta-bursts", duration_s=0.01, clock="inline")
    gc.freeze()  # or each fork would copy every page when it first collects


def _next_request(listener):
    """Return in a new fork for each request. The server ends when its standard input does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warm = False
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        if not warm:
            _warm_up()
            warm = True
        client, _ = listener.accept()
        if not os.fork():
            listener.close()
            return client
        client.close()
        _reap()
    _reap()
    os._exit(0)


def _reap():
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _become_command(client):
    """Return in the command's process. Its parent stays behind, to report how it ended."""
    request, streams, _, _ = socket.recv_fds(client, _MAX_REQUEST_BYTES, 3)
    if pid := os.fork():
        for stream in (*streams, 0, 1, 2):
            os.close(stream)
        with suppress(OSError):
            client.send(b"%d" % pid)
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        with suppress(OSError):
            client.send(b"%d" % status)
        os._exit(0)
    client.close()
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin = os.fdopen(0, closefd=False)
    sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, errors="backslashreplace", closefd=False)
    sys.argv[1:], folder, environment = json.loads(request)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    tempfile.tempdir = None


if __name__ == "__main__":
    _become_command(_next_request(socket.socket(fileno=int(sys.argv[1]))))
    from dbsloop.cli import main

    main()
