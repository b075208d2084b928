"""All that differs between operating systems.

Linux and macOS take the Unix path. Whatever lacks any of its means, as Windows does, takes the
portable one, which uses none of them.
"""

import os
import signal
import socket
from importlib import import_module

import zmq


def _has_unix_means() -> bool:
    try:
        for module in ("fcntl", "termios"):
            import_module(module)
    except ImportError:
        return False
    named = hasattr(os, "getuid") and hasattr(signal, "SIGHUP") and hasattr(socket, "AF_UNIX")
    return named and zmq.has("ipc")


UNIX = _has_unix_means()
