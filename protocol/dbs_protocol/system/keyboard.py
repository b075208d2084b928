"""Keys as they are pressed, with no Enter."""

import os
import select
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec

from dbs_protocol.system import UNIX

# Windows begins an arrow, or the like, with one of these, and Unix with the first.
_SPECIAL = ("\x1b", "\x00", "\xe0")
_ASK_AGAIN_S = 0.005


def has_keyboard() -> bool:
    """Return whether keys can be read. A background job that read them would be suspended."""
    if not UNIX:
        return bool(find_spec("msvcrt") and sys.stdin and sys.stdin.isatty())
    with suppress(OSError):
        return os.tcgetpgrp(0) == os.getpgrp()
    return False


@contextmanager
def keys_pressed() -> Iterator[Callable[[float], str]]:
    """Yield a function that returns the keys pressed, waiting at most the given seconds."""
    read = _from_terminal if UNIX else _from_console

    def plain(wait_s: float) -> str:
        return "" if (pressed := read(wait_s)).startswith(_SPECIAL) else pressed

    if not UNIX:
        yield plain
        return
    import termios
    import tty

    before = termios.tcgetattr(0)
    tty.setcbreak(0)
    try:
        yield plain
    finally:
        if has_keyboard():
            termios.tcsetattr(0, termios.TCSAFLUSH, before)


def _from_terminal(wait_s: float) -> str:
    if not (select.select([0], [], [], wait_s)[0] and has_keyboard()):
        time.sleep(0 if has_keyboard() else wait_s)
        return ""
    return os.read(0, 64).decode(errors="ignore")


def _from_console(wait_s: float) -> str:
    console, pressed = import_module("msvcrt"), ""
    time.sleep(min(wait_s, _ASK_AGAIN_S))
    while console.kbhit():
        pressed += console.getwch()
    return pressed.replace("\r", "\n")
