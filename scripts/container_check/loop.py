"""The default experiment in the three containers: access, suppression, restarts and the end.

It runs on the lockstep clock, where the plant waits for each answer.
"""

import json
import time
import urllib.request
from contextlib import suppress

from container_check.stack import CONFIG, SIDES, call, require, show, stack_of, wait_for

# How long each run is depends on the machine, so this is far below what a whole run reaches.
LEAST_SUPPRESSION = 4
SOCKETS = "/tmp/dbsloop-10001"

# In a container, this prints the sockets that answer a key.
# The servers' public keys are known to it either way.
KNOCK = """
import sys, zmq, zmq.auth
from dbs_protocol.wire import messages as wire
from dbsloop.config import load_config
link = load_config(sys.argv[1]).link
own = zmq.auth.load_certificate("/keys/secret/controller.key_secret")
pair = own if sys.argv[2] == "known" else zmq.curve_keypair()
for kind, side, endpoint in (
    (zmq.DEALER, "plant", link.endpoint),
    (zmq.SUB, "plant", link.plant_telemetry),
    (zmq.SUB, "controller", link.controller_telemetry),
):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        if sys.argv[2] != "none":
            socket.curve_publickey, socket.curve_secretkey = pair
            socket.curve_serverkey = link.keys.public(side)
        socket.connect(endpoint)
        if kind == zmq.SUB:
            socket.subscribe(b"")
        elif socket.poll(1000, zmq.POLLOUT):
            socket.send(wire.encode(wire.Hello(wire.VERSION, "operator")), zmq.NOBLOCK)
        if socket.poll(5000 if pair is own else 1000):
            print(endpoint)
"""


def check(image):
    with stack_of(image, duration='clock = "lockstep"\nduration_s = 1e5') as stack:
        check_start(stack)
        check_metrics(stack)
        check_access(stack)
        check_direct(stack)
        stimulate_for_a_while(stack)
        check_restart(stack, "controller")
        check_restart(stack, "plant")
        check_operator(stack)
        check_view(stack)
        check_end(stack)


def stimulate_for_a_while(stack):
    """Wait for 10 s on the device's clock in which pulses were given. Return their number."""
    frames = 'dbsloop_frames_total{answered="true"}'
    pulses = 'dbsloop_commands_total{outcome="delivered"}'

    def grown(key, start, count):
        return (now := stack.metrics("plant"))[key] > start[key] + count and now

    before = stack.metrics("plant")
    first = wait_for("a pulse", lambda: grown(pulses, before, 0))
    last = wait_for("10 s of frames", lambda: grown(frames, first, 10_000))
    return round(last[pulses] - before[pulses])


def check_start(stack):
    began_s = time.monotonic()
    stack.start()
    show("healthy", f"both, {time.monotonic() - began_s:.1f} s after `up`")
    for side in SIDES:
        lines = stack.inside(side, "cat", "/proc/1/status").splitlines()
        status = {key: value.split() for key, _, value in (each.partition(":") for each in lines)}
        require("0" not in status["Uid"], f"The {side} runs as root.")
        require(not int(status["CapBnd"][0], 16), f"The {side} has capabilities.")
        keys = stack.inside(side, "find", "/keys", "-type", "f", "-printf", "%P %m\n")
        modes = dict(line.split() for line in keys.splitlines())
        secret = f"secret/{side}.key_secret"
        expected = {"public/plant.key", "public/controller.key", secret}
        right = set(modes) - {"public/operator.key"} == expected and modes[secret] == "600"
        require(right, f"The {side} has:\n{keys}")
    since_start = ("-newer", "/keys/secret/plant.key_secret")
    compiled = stack.inside("plant", "find", "/var/cache/dbsloop", "-name", "*.nbc", *since_start)
    require(not compiled, f"The image lacks these kernels:\n{compiled}")
    show("non-root", f"uid {status['Uid'][0]}, no capabilities")
    show("keys", "each side has both public keys, and only its own secret one")


def check_metrics(stack):
    frames = 'dbsloop_frames_total{answered="true"}'
    for side in SIDES:
        count = wait_for(f"the {side}'s metrics", lambda side=side: stack.metrics(side).get(frames))
    show("metrics", f"served by both, {count:.0f} frames answered")


def check_access(stack):
    for key, expected in (("known", 3), ("unknown", 0), ("none", 0)):
        answers = stack.inside("controller", "python", "-c", KNOCK, CONFIG, key).split()
        require(len(answers) == expected, f"With key {key}, these sockets answer: {answers}")
    show("CURVE", "3 sockets answer a known key; none answers an unknown key, or no key")


def check_direct(stack):
    for side in SIDES:
        wait_for(f"the {side} on the direct path", lambda side=side: stack.events(side, "direct"))
    require(
        ".direct" in stack.inside("controller", "ls", SOCKETS), "The plant's socket is not there."
    )
    mounted = {each.get("Name") for each in stack.inspect("watch")["Mounts"]}
    seen = stack.inside("watch", "find", "/tmp", "-name", "*.direct")
    require(f"{stack.name}_sockets" not in mounted and not seen, "The live view can reach it.")
    show("direct path", "taken by both sides, and out of the live view's reach")


def check_restart(stack, side):
    before = {each: len(stack.events(each, "direct")) for each in SIDES}
    call(stack.engine, "restart", "--time", "120", stack.ids[side])
    wait_for(
        "both sides to take the direct path again",
        lambda: all(len(stack.events(each, "direct")) > before[each] for each in SIDES),
    )
    wait_for(f"a healthy {side}", lambda: stack.healthy(side))
    show("restart", f"the {side}'s: direct again, and {stimulate_for_a_while(stack)} new pulses")


def check_operator(stack):
    for command, state in (("stop", "stopped"), ("arm", "armed")):
        answer = stack.inside("plant", "dbsloop", command, CONFIG).strip()
        require(answer.endswith(f": {state}"), f"`dbsloop {command}` says: {answer}")
    require("self-tuning may give" in answer, f"`dbsloop arm` does not know the strategy: {answer}")
    wait_for("the stop in the log", lambda: '"event": "stopped"' in stack.logs("plant"))
    show("stop and arm", "obeyed, and logged as JSON")


def check_view(stack):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def state():
        with suppress(OSError):
            return json.load(direct.open("http://127.0.0.1:8765/state", timeout=5))["state"]

    wait_for("the live view to show an armed device", lambda: state() == "armed")
    show("live view", "follows the loop over CURVE, on this machine's port 8765")


def check_end(stack):
    began_s = time.monotonic()
    stack.compose("stop")
    took_s = time.monotonic() - began_s
    for side in SIDES:
        state = stack.inspect(side)["State"]
        require(not state["Running"] and state["ExitCode"] == 0, f"The {side} is left as {state}")
    summaries = stack.summaries()
    require(
        len(summaries) == 4, f"Each side has had two lives, but the runs are {list(summaries)}."
    )
    for name, summary in summaries.items():
        require(summary, f"{name} lacks its summary or its report.")
        net_nc = summary["net_charge_nc"]
        require(net_nc == 0, f"{name} has a net charge of {net_nc} nC.")
        if name.startswith("plant"):  # its figure may span the controller's restart
            continue
        factor = summary["suppression"] or 1 / summary["outcome"]["amplitude_ratio"]
        require(
            factor >= LEAST_SUPPRESSION, f"{name} made the rhythm only {factor:.1f} times smaller."
        )
        show("suppression", f"by a factor of {factor:.1f} in {name}")
    show("SIGTERM", f"both exit 0 in {took_s:.1f} s, with reports; net charge 0 nC")
