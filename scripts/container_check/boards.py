"""The overrides for a real board, against the tests' fakes. LSL needs a network namespace."""

import math
import os
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

from container_check.stack import CONFIG, call, require, show, stack_of, wait_for

_ANY_GROUP, _RATE_HZ = 4242, 250
# Pulses that follow no phase, with time to spare on a busy machine.
_PULSE_PAL = """
[plant.stimulator]
kind = "pulse-pal"
port = "/dev/board"
ma_per_volt = 1.0
onset_tolerance_us = 5000
resume_within_s = 60

[controller]
baseline_s = 0.5
budget_ms = 50

[controller.strategy]
kind = "continuous"
current_ma = -0.05
rate_hz = 10
burst = { width_us = 100.0, recharge_width_us = 100.0 }
"""


def check(image):
    from support.fake_open_ephys import FakeOpenEphys

    with closing(FakeOpenEphys()) as gui:
        _check_board(image, "open-ephys", f"port = {gui.port}")
    with _lsl_stream():
        _check_board(image, "lsl", "wait_s = 60")


def _check_board(image, preset, source):
    from support.fake_pulse_pal import FakePulsePal

    tables = f"\n[plant.source]\n{source}\n{_PULSE_PAL}"
    with closing(FakePulsePal()) as box:
        os.chown(box.port, 0, _ANY_GROUP)
        Path(box.port).chmod(0o660)
        variables = {"DBSLOOP_SERIAL_PORT": box.port, "DBSLOOP_SERIAL_GROUP": str(_ANY_GROUP)}
        overrides = ["host-network.yml", "serial.yml", "terminal.yml"]
        with stack_of(image, overrides, variables, extends=preset, tables=tables) as stack:
            # Unlike a serial port, a pseudo-terminal opens only through its own file system.
            mount = f'services: {{plant: {{volumes: ["{box.port}:/dev/board"]}}}}'
            (stack.folder / "containers" / "terminal.yml").write_text(mount)
            stack.start()
            wait_for("the baseline's end", lambda: stack.events("controller", "switch_on"))
            require(not box.trains, "It stimulated before it was armed.")
            stack.inside("plant", "dbsloop", "arm", CONFIG)
            wait_for("pulses at the Pulse Pal", lambda: len(box.trains) >= 5)
            require(not any(sum(n * v for n, v in each) for _, each in box.trains), "Net charge.")
            require(stack.events("plant", "direct"), "The sides are not on the direct path.")
            _require_loopback()
    show(preset, "samples from the host drive a serial stimulator, once it is armed")


def _require_loopback():
    listening = call("ss", "--listening", "--tcp", "--numeric", "--no-header").stdout.split()
    for port in (5600, 5601, 5602, 8765, 9600):
        found = [each for each in listening if each.endswith(f":{port}")]
        require(set(found) <= {f"127.0.0.1:{port}"}, f"These ports are open: {found}")


@contextmanager
def _lsl_stream():
    import pylsl

    done = threading.Event()

    def send():
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo("amplifier", "EEG", 1, _RATE_HZ))
        start_s, index = time.perf_counter(), 0
        while not done.wait(max(0, start_s + index / _RATE_HZ - time.perf_counter())):
            outlet.push_sample([math.cos(math.tau * 20 * index / _RATE_HZ)])
            index += 1

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
