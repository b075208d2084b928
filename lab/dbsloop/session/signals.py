"""How a process is asked to end."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dbs_protocol.system.processes import ENDING_SIGNALS, on_ending_signals


@contextmanager
def catching_signals() -> Iterator[threading.Event]:
    """Turn a signal into a flag, so that a run can end with its waveforms whole."""
    caught = threading.Event()
    main = threading.current_thread() is threading.main_thread()
    numbers = ENDING_SIGNALS if main else ()
    # A hang-up that is ignored, as under nohup, stays so.
    before = {
        number: signal.signal(number, lambda *_: caught.set())
        for number in numbers
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def end_with_parent() -> threading.Event:
    """The parent holds our standard input open, and may write to it to ask us to end. If it dies,
    nothing records, so we end too. The flag that is returned is set then."""
    orphaned, pipe = threading.Event(), os.dup(0)
    # On Windows, loading a library can hang while a thread is reading the standard input.
    with Path(os.devnull).open() as nothing:
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        while not orphaned.is_set():
            with suppress(OSError):
                if os.read(pipe, 1):
                    signal.raise_signal(signal.SIGTERM)
                    continue
            orphaned.set()
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=wait, daemon=True).start()
    return orphaned


def unwind_on_signals() -> None:
    """Until a loop has its own handlers, so that a stimulator that is being opened gets closed."""

    def leave() -> None:
        on_ending_signals(lambda: None)
        sys.exit(0)

    on_ending_signals(leave)
