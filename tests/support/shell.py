"""The `dbsloop` command, in processes of its own."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

from support.launcher import Fork, started_by

COMMAND = [sys.executable, "-m", "dbsloop"]
# Only a test that has failed waits this long.
PATIENCE_S = 120


def dbsloop(*arguments, status=0, **options):
    with started(*arguments, **options) as process:
        output = process.communicate(timeout=2 * PATIENCE_S)
    done = subprocess.CompletedProcess(process.args, process.returncode, *output)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def as_json(*arguments, **options):
    return json.loads(dbsloop(*arguments, "--json", **options).stdout)


@contextmanager
def started(*arguments, cold=False, **options):
    """`cold` starts a new interpreter, as a shell does. That costs seconds; a fork does not."""
    start = subprocess.Popen if cold else Fork
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with start([*COMMAND, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        except BaseException:
            if process.poll() and process.stderr:
                print(f"dbsloop {arguments[0]} had failed: {process.stderr.read()}")
            raise
        finally:
            process.kill()


def interrupt(process):
    """Press Ctrl-C on a command that was given --json, and return what it printed."""
    process.send_signal(signal.SIGINT)
    output, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 0, errors
    return json.loads(output)


def sides(pid):
    """The processes that a recorder has started, by name. It must not be a cold one."""
    found = started_by(pid)
    return {name: psutil.Process(found[name]) for name in ("plant", "controller") if name in found}


def wait_for(condition, what, seconds=PATIENCE_S, every_s=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(every_s)
    return found


def recorded(folder, condition=lambda run: len(run.stimulation)):
    """Wait until a run that is under way has recorded something."""
    import dbsloop as api

    def ready():
        try:
            run = api.load(folder)
        except api.InputError:
            return None
        return run if condition(run) else None

    # Reading it is not cheap, and it grows only four times a second.
    return wait_for(ready, "the recording", every_s=0.12)


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
