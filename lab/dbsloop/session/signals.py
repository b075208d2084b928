"""How a process is asked to end."""

import os
import select
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def catching_signals() -> Iterator[threading.Event]:
    """Turn a signal into a flag, so that a run can end with its waveforms whole."""
    caught = threading.Event()
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if main else ()
    # A hang-up that is ignored, as under nohup, stays so.
    before = {
        number: signal.signal(number, lambda *_: caught.set())
        for number in numbers
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def end_with_parent() -> None:
    """The parent holds our standard input open. If it dies, nothing records, so we stop."""

    def wait() -> None:
        watcher = select.poll()
        watcher.register(0, select.POLLHUP)  # what it writes there is the lease's to read
        watcher.poll()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()
