"""Two compose projects that share no volume and no network, as on two machines.

They meet at an address that is added to this machine, so this needs a network namespace.
"""

import json
from contextlib import contextmanager

from container_check.priority import LIGHT
from container_check.stack import CONFIG, call, require, show, stack_of

ADDRESS = "192.0.2.1"


@contextmanager
def two_hosts(image, **config):
    """Yield the plant's project, which is running, and the controller's. They have swapped keys."""
    call("ip", "address", "replace", f"{ADDRESS}/32", "dev", "lo")
    remote = {"DBSLOOP_PLANT_HOST": ADDRESS}
    with (
        stack_of(image, ["publish.yml"], **config) as rig,
        stack_of(image, ["remote-plant.yml"], remote, **config) as desk,
    ):
        rig.start("plant")
        plant_key = rig.inside("plant", "cat", "/keys/public/plant.key")
        make = "dbsloop keys controller --public /keys/public --secret /keys/secret > /dev/null"
        keep = 'printf %s "$0" > /keys/public/plant.key && cat /keys/public/controller.key'
        shell = ("--entrypoint", "sh", "controller", "-c", f"{make} && {keep}", plant_key)
        key = run_once(desk, *shell).stdout
        rig.inside("plant", "sh", "-c", 'printf %s "$0" > /keys/public/controller.key', key)
        yield rig, desk


def run_once(stack, *words, check=True):
    return stack.compose("run", "--rm", "--no-deps", "-T", *words, check=check)


def check(image):
    with two_hosts(image, **LIGHT) as (rig, desk):
        # Its verdict depends on the machine's speed, so only its measurements count here.
        words = ("controller", "hil", CONFIG, "--running", "--duration", "3", "--json")
        done = run_once(desk, *words, check=False)
        require(done.stdout.startswith("{"), f"`dbsloop hil` says: {done.stdout}{done.stderr}")
        p50_us = json.loads(done.stdout)["round_trip_us"]["p50"]
        require(p50_us > 0 and not rig.events("plant", "direct"), "It did not go over TCP.")
        show("two hosts", f"`hil` tests the plant over TCP with CURVE: p50 {p50_us:.0f} µs")
