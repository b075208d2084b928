"""A test's results as JSON, JUnit XML and a page."""

import json
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dbsloop.runs.report.figure import Figure
from dbsloop.runs.report.page import render
from dbsloop.runs.report.plots import SIGNAL, Plot, every
from dbsloop.runs.report.timing import distribution
from dbsloop.validation.hil import FILES
from dbsloop.validation.hil.analysis import Findings


def describe(figures: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    for label, key in (("Round trip", "round_trip_us"), ("Loop delay", "loop_delay_us")):
        if figures[key]["p50"] is not None:
            text = "p50 {p50:.0f} µs, p99 {p99:.0f} µs, p99.9 {p999:.0f} µs, max {max:.0f} µs"
            lines.append((label, text.format(**figures[key])))
    if figures["onset_error_us"]["mean"] is not None:
        text = "mean {mean:.0f} µs, jitter {jitter:.0f} µs, worst {worst:.0f} µs"
        lines.append(("Onset error", text.format(**figures["onset_error_us"])))
    if figures["latency_ms"] is not None:
        lines.append(("To set", f"plant.source.latency_ms = {figures['latency_ms']:g}"))
    if figures["clock_drift_ppm"] is not None:
        lines.append(("Clock drift", f"{figures['clock_drift_ppm']:+g} ppm"))
    for check in figures["checks"]:
        lines.append(("Pass" if check["passed"] else "FAIL", f"{check['name']}: {check['detail']}"))
    return lines


def write(findings: Findings, folder: Path) -> Path:
    figures = findings.figures
    json_path, junit_path, page_path = (folder / name for name in FILES)
    json_path.write_text(json.dumps(figures, indent=2) + "\n")

    checks = figures["checks"]
    failures = str(sum(not check["passed"] for check in checks))
    suite = ElementTree.Element("testsuite", name="hil", tests=str(len(checks)), failures=failures)
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname="hil", name=check["name"])
        if not check["passed"]:
            ElementTree.SubElement(case, "failure", message=check["detail"])
        ElementTree.SubElement(case, "system-out").text = check["detail"]
    ElementTree.ElementTree(suite).write(junit_path, encoding="utf-8", xml_declaration=True)

    series = {"round trip": findings.round_trip_us, "loop delay": findings.loop_delay_us}
    plots = list(distribution(series, 1e3 * figures["budget_ms"]))
    if findings.artifacts:
        time_ms, signal = map(np.concatenate, zip(*findings.artifacts, strict=True))
        shown = every(len(time_ms))
        plot = Figure("time from the commanded onset (ms)", "signal")
        plot.scatter(time_ms[shown], signal[shown], size=3, color=SIGNAL, alpha=0.6)
        plot.rule(0.0)
        plots.append(Plot("The samples around every test pulse, overlaid", plot, wide=True))
    title = f"Latency test: {'passed' if figures['passed'] else 'FAILED'}"
    subtitle = f"{figures['device']} · {figures['frames']} frames"
    page_path.write_text(render(title, subtitle, describe(figures), plots), encoding="utf-8")
    return page_path
