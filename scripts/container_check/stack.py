"""A compose project under a name of its own, and the means to look into it."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

SIDES = ("plant", "controller")
CONFIG = "/etc/dbsloop/rig.toml"
PATIENCE_S = 300
# A watchdog that no busy machine trips.
PATIENT = "watchdog_ms = 5000"

# These run in a container.
METRICS = """
import sys, urllib.request
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
print(direct.open(f"http://{sys.argv[1]}:9600/metrics", timeout=10).read().decode())
"""
SUMMARIES = """
import json, pathlib
print(json.dumps({
    run.name: (run / "report.html").exists() and json.loads((run / "summary.json").read_text())
    for run in sorted(pathlib.Path("runs").iterdir())
}))
"""


class Failure(Exception):
    pass


def require(condition, problem):
    if not condition:
        raise Failure(problem)


def show(name, figure):
    print(f"ok  {name:<14}{figure}", flush=True)


def wait_for(what, probe, pause_s=1.0):
    """The first true result of `probe`."""
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := probe()):
        require(time.monotonic() < deadline_s, f"Waited {PATIENCE_S} s for {what}.")
        time.sleep(pause_s)
    return result


def call(*command, check=True, env=None):
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=env
        )
    except FileNotFoundError:
        raise Failure(f"{command[0]} is not installed.") from None
    if check and done.returncode:
        raise Failure(f"{' '.join(command)}\n{done.stdout}{done.stderr}")
    return done


class Image(NamedTuple):
    engine: str
    name: str
    project: Path
    """The folder that it was built from."""


class Stack:
    def __init__(self, image, overrides=(), variables=None):
        """`overrides` are files of containers/, and `variables` are those that they read."""
        self.engine, self.image = image.engine, image
        self.name = f"dbsloop-check-{secrets.token_hex(3)}"
        self.files = ["docker-compose.yml", *(f"containers/{each}" for each in overrides)]
        self.variables = {"DBSLOOP_IMAGE": image.name} | (variables or {})
        self.folder, self.ids = image.project, {}

    def configure(self, extends="default", duration="duration_s = inf", link=PATIENT, tables=""):
        """Take a copy of the compose files, and edit its rig.toml as a user would."""
        source, self.folder = self.folder, self.folder.with_name(self.name)
        wheels = shutil.ignore_patterns("*.whl")
        shutil.copytree(source / "containers", self.folder / "containers", ignore=wheels)
        shutil.copy(source / "docker-compose.yml", self.folder)
        path = self.folder / "containers" / "rig.toml"
        text = path.read_text().replace('extends = "default"', f'extends = "{extends}"')
        text = text.replace("duration_s = inf", duration).replace("[link]", f"[link]\n{link}")
        path.write_text(text + tables)

    def compose(self, *words, check=True):
        program = ["docker", "compose"] if self.engine == "docker" else ["podman-compose"]
        files = (f"--file={self.folder / each}" for each in self.files)
        environment = os.environ | self.variables
        return call(*program, "-p", self.name, *files, *words, check=check, env=environment)

    def up(self, *services):
        """Return what the engine said, if a side did not start."""
        done = self.compose("up", "--detach", "--no-build", "--no-deps", *services, check=False)
        for service in services or (*SIDES, "watch"):
            labels = (f"project={self.name}", f"service={service}")
            filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
            found = call(self.engine, "ps", "--quiet", *filters).stdout.strip()
            if not found:
                return f"The {service} did not start.\n{done.stdout}{done.stderr}"
            self.ids[service] = found
        return None

    def start(self, *services):
        require(not (refusal := self.up(*services)), refusal)
        for side in set(SIDES) & set(self.ids):
            wait_for(f"a healthy {side}", lambda side=side: self.healthy(side))

    def inspect(self, side):
        return json.loads(call(self.engine, "inspect", self.ids[side]).stdout)[0]

    def inside(self, side, *command):
        return call(self.engine, "exec", self.ids[side], *command).stdout

    def logs(self, side):
        done = call(self.engine, "logs", self.ids[side], check=False)
        return done.stdout + done.stderr

    def healthy(self, side):
        if self.engine == "podman":
            # Without systemd, podman runs no health check by itself.
            return not call("podman", "healthcheck", "run", self.ids[side], check=False).returncode
        return self.inspect(side)["State"]["Health"]["Status"] == "healthy"

    def metrics(self, side):
        """As the other container sees them."""
        [other] = set(SIDES) - {side}
        lines = self.inside(other, "python", "-c", METRICS, side).splitlines()
        pairs = (line.rsplit(" ", 1) for line in lines if line.startswith("dbsloop_"))
        return {name: float(value) for name, value in pairs}

    def events(self, side, name):
        """Those of that name which a side has logged of itself, in all its lives."""
        lines = (line for line in self.logs(side).splitlines() if line.startswith('{"time"'))
        events = map(json.loads, lines)
        return [each for each in events if (each["side"], each["event"]) == (side, name)]

    def summaries(self):
        """By the name of each run's folder. False for one with no report."""
        reader = ["run", "--rm", "--network=none", f"--volume={self.name}_runs:/data/runs"]
        found = call(self.engine, *reader, "--entrypoint=python", self.image.name, "-c", SUMMARIES)
        return json.loads(found.stdout)

    def remove(self):
        self.compose("down", "--volumes", "--timeout", "1", check=False)
        networks = (f"{self.name}_{each}" for each in ("loop", "view"))
        call(self.engine, "network", "rm", *networks, check=False)


@contextmanager
def stack_of(image, overrides=(), variables=None, **config):
    """It is removed afterwards, and shows its logs on a failure."""
    stack = Stack(image, overrides, variables)
    stack.configure(**config)
    try:
        yield stack
    except Failure:
        for service in stack.ids:
            lines = stack.logs(service).splitlines()[-40:]
            print(f"--- {service}", *lines, sep="\n", file=sys.stderr)
        raise
    finally:
        stack.remove()
