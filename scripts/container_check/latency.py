"""Times the default experiment's round trip on the host and in containers, which take turns."""

import json
import statistics
import sys
import time

from container_check.stack import call, stack_of, wait_for
from container_check.two_hosts import two_hosts

# As containers/rig.toml has it.
_SHIPPED = {"link": ""}


def measure(image, seconds, rounds, isolated):
    ways = {"host": _on_host, "containers": _in_containers}
    if isolated:
        ways["two hosts"] = _on_two_hosts
    found = {name: [] for name in ways}
    for _ in range(rounds):
        for name, way in ways.items():
            found[name].append(_figures(way(image, seconds)))
            print(f"    {name:<12}{found[name][-1]}", flush=True)
    print(f"Medians of {rounds} runs of {seconds:g} s. Each ratio is to the host's in its round.")
    for name, runs in found.items():
        parts = []
        for key in ("p50", "p99"):
            ratios = [run[key] / host[key] for run, host in zip(runs, found["host"], strict=True)]
            time_us = statistics.median(run[key] for run in runs)
            parts.append(f"{key} {time_us:.0f} µs ({statistics.median(ratios):.2f}×)")
        over = statistics.median(run["over_budget"] for run in runs)
        print(f"    {name:<12}{', '.join(parts)}, {over:.2%} over the budget")


def _figures(summary):
    frames, times_us = summary["frames"], summary["latency_us"]
    over = round(frames["over_budget"] / frames["sent"], 5)
    return {"p50": times_us["p50"], "p99": times_us["p99"], "over_budget": over} | summary["link"]


def _on_host(image, seconds):
    out = image.project.with_name(f"host-{time.monotonic_ns()}")
    words = ("run", "default", f"--duration={seconds}", f"--out={out}", "--json")
    return json.loads(call(sys.executable, "-m", "dbsloop", *words).stdout)


def _in_containers(image, seconds):
    config = _SHIPPED | {"duration": f"duration_s = {seconds}"}
    with stack_of(image, ["realtime.yml"], **config) as stack:
        if not stack.up():
            return _summary(stack, seconds)
    with stack_of(image, **config) as stack:
        stack.up()
        return _summary(stack, seconds)


def _on_two_hosts(image, seconds):
    with two_hosts(image, **_SHIPPED, duration=f"duration_s = {seconds}") as (rig, desk):
        desk.up("controller")
        return _summary(rig, seconds)


def _summary(stack, seconds):
    """Of the plant's first run. To look sooner would take time from it."""
    time.sleep(seconds + 10)

    def logged():
        printed = call(stack.engine, "logs", stack.ids["plant"]).stdout
        return printed.strip() and json.JSONDecoder().raw_decode(printed)[0]

    return wait_for("the plant's summary", logged, 5)
