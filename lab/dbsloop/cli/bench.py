import json as json_module
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from dbsloop.cli import options


def bench(
    seconds: Annotated[float, Option(min=0.2, max=3600, help="The length of one turn.")] = 3.0,
    rounds: Annotated[int, Option(min=1, help="Turns for each contender.")] = 3,
    only: Annotated[
        Literal["round-trip", "stages", "wide", "kernel"] | None,
        Option(help="Run one part.", show_default=False),
    ] = None,
    brian2: Annotated[
        Path | None, Option(metavar="PYTHON", help="The Python of an environment with Brian2.")
    ] = None,
    soak: Annotated[
        float | None, Option(min=10, metavar="SECONDS", help="Instead, one long run with memory.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Time the loop beside bare echoes, and the plant's kernel beside NumPy and Brian2.

    Example: dbsloop bench --json
    """
    from dbsloop.validation.bench import kernels, round_trip, stages
    from dbsloop.validation.bench import soak as long_run

    def tell(text: str) -> None:
        print(text, file=sys.stderr)

    results: dict[str, Any] = {}
    if soak:
        results = long_run.measure(soak)
    else:
        if only in (None, "round-trip"):
            results |= round_trip.measure(seconds, rounds, tell)
        if only in (None, "stages"):
            results["stages_us"] = stages.measure(seconds)
        if only in (None, "wide"):
            results["wide"] = round_trip.wide(seconds)
        if only in (None, "kernel"):
            results["kernel_ns"] = kernels.measure(brian2)
    if json:
        print(json_module.dumps(results))
    else:
        _show(results)


_TITLES = {
    "round_trip_us": "Round trip (µs)",
    "send_lateness_us": "Lateness in sending (µs)",
    "from_deadline_us": "From the deadline (µs)",
    "stages_us": "Controller (µs)",
    "kernel_ns": "Kernel (ns a unit and step), by size",
    "memory_mb": "Memory (MB)",
}


def _show(results: dict[str, Any]) -> None:
    from dbsloop.cli.tables import print_table

    for key, value in results.items():
        if key in _TITLES:
            rows = [{_TITLES[key]: name, **row} for name, row in value.items()]
            if key == "round_trip_us":
                for row, share in zip(rows, results["over_1_ms_percent"].values(), strict=True):
                    row["p50 / blocking"] = round(row["p50"] / value["blocking_echo"]["p50"], 2)
                    row["% over 1 ms"] = share
            print_table(rows)
        elif key == "wide":
            text = "32 channels at 30 kHz: {sent} frames, {lost} lost, round trip p50 {p50} µs"
            ratio = value["latency_us"]["p99"] / value["one_channel_us"]["p99"]
            print(text.format(**value["frames"], **value["latency_us"]), end=", ")
            print(f"p99 {ratio:.2f} × that of one channel at 1 kHz\n")
        elif "round_trip_us" not in results:
            print(f"{key}: {value}")
    for note in results.get("notes", ()):
        print(note)
