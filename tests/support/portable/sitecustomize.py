"""Takes away what Windows lacks, in every process that has this folder on its path."""

import asyncio
import mmap
import os
import select
import signal
import socket
import subprocess
import sys

import psutil  # noqa: F401 - its own Linux backend needs some of them
import zmq


def missing(*_):
    raise NotImplementedError


for module in ("fcntl", "termios", "tty", "pwd", "resource", "uvloop"):
    sys.modules[module] = None
for owner, names in (
    (os, "getuid nice fork killpg set_blocking sched_setscheduler sched_setaffinity tcgetpgrp"),
    (signal, "SIGHUP SIGKILL"),
    (socket, "AF_UNIX"),
    (select, "poll epoll"),
    (mmap, "MADV_DONTNEED"),
):
    for name in names.split():
        delattr(owner, name)
asyncio.SelectorEventLoop.add_signal_handler = missing
socket.socketpair = lambda pair=socket.socketpair: pair(1)  # which it has, over TCP
subprocess.Popen.terminate = subprocess.Popen.kill = lambda self: os.kill(self.pid, 9)


def refusing_ipc(call):
    def checked(self, address):
        assert not address.startswith("ipc://"), address
        return call(self, address)

    return checked


zmq.Socket.bind, zmq.Socket.connect = map(refusing_ipc, (zmq.Socket.bind, zmq.Socket.connect))
