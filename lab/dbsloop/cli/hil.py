import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from dbs_protocol.errors import InputError
from dbsloop.cli import options
from dbsloop.cli.tables import conclude


def hil(
    target: Annotated[
        str,
        Argument(
            metavar="[ENDPOINT|CONFIG]",
            help="A running device's endpoint, or a config whose plant is started for the test.",
        ),
    ] = "loopback",
    running: Annotated[
        bool,
        Option("--running", help="Test the running device that the config's [link] table names."),
    ] = False,
    budget: Annotated[
        float | None,
        Option(metavar="MS", min=0, help="For the whole loop delay. By default the config's."),
    ] = None,
    percentile: Annotated[float, Option(min=0, max=100, help="Which must meet the budget.")] = 99.0,
    duration: Annotated[float, Option(metavar="SECONDS", min=1, max=3600)] = 10.0,
    current: Annotated[float, Option(metavar="MA", min=0, help="Of the test pulses.")] = 0.1,
    channel: Annotated[
        str, Option(metavar="NAME|INDEX", help="The input that the stimulator is wired to.")
    ] = "0",
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Test a device's latency, with its stimulator wired back to an input. Never on tissue.

    Example: dbsloop hil tcp://127.0.0.1:5600 --budget 1 --out results
    """
    from dbsloop.config import load_config
    from dbsloop.runs.recording import folder
    from dbsloop.session.processes import beside
    from dbsloop.validation.hil import FILES, link
    from dbsloop.validation.hil.probe import Probe

    if not all(map(math.isfinite, (budget or 0, percentile, duration, current))):
        raise InputError("--budget, --percentile, --duration and --current take finite numbers.")
    source = {"link": {"endpoint": target}} if "://" in target else target
    config = load_config(source, options.overrides(sets, duration_s=math.inf))
    if config.clock == "inline":
        raise InputError("A latency test needs a device in its own process, not the inline clock.")
    if out:
        folder.claim(out, FILES)
    name = int(channel) if channel.isdecimal() else channel
    probe = Probe(duration, current, name, config.for_another_device().controller.limits)
    if running or "://" in target:
        trace = link.drive(probe, config.link, lambda: None)
    else:
        with beside("plant", config) as (settings, plant):
            trace = link.drive(probe, settings, plant.check)

    from dbsloop.validation.hil import outputs
    from dbsloop.validation.hil.analysis import analyse

    budget = config.controller.budget_ms if budget is None else budget
    latency_ms = config.plant.source.latency_ms if config.plant.source else None
    findings = analyse(trace, budget, percentile, latency_ms)
    report = outputs.write(findings, out or folder.fresh(Path("runs"), "hil")).absolute()
    conclude(findings.figures, outputs.describe(findings.figures), report, json)
    if not findings.figures["passed"]:
        raise Exit(1)
