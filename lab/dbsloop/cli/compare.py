from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit

from dbsloop.cli import options
from dbsloop.cli.tables import conclude, print_table

_COLUMNS = ("order_parameter.final", "suppression", "energy_ma2_s", "settle_cycles")


def compare(
    config: options.ConfigName,
    strategies: Annotated[
        list[str] | None,
        Argument(
            metavar="[STRATEGY]...", help="A kind, or a preset or file whose controller to use."
        ),
    ] = None,
    seeds: options.Seeds = 5,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    duration: options.Duration = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Run a config's strategy and others on its plant, beside a matched sham and no stimulation.

    Example: dbsloop compare self-tuning vulnerable-phase periodic
    """
    from dbsloop.config import load_config
    from dbsloop.runs.analysis.terms import label
    from dbsloop.runs.recording import REPORT_FILE, folder
    from dbsloop.runs.recording.output import write_text
    from dbsloop.runs.report.page import render
    from dbsloop.studies import compare as study
    from dbsloop.studies.jobs import Pool
    from dbsloop.studies.trial import write_csv

    base = load_config(config, options.overrides(sets, duration_s=duration))
    if out:
        folder.claim(out, (REPORT_FILE, "compare.csv"))
    rows, courses = study.compare(base, strategies or (), range(seeds), Pool(workers, scheduler))
    out = (out or folder.fresh(Path("runs"), "compare")).absolute()
    with folder.writing_into(out):
        write_csv(out / "compare.csv", rows, ("strategy", "seed"))
    table = study.table(rows)
    keys = [key for key in _COLUMNS if any(key in line for line in table)]
    shown = [
        {"strategy": line["strategy"]} | {label(key): _spread(line.get(key), seeds) for key in keys}
        for line in table
    ]
    lines = [
        ("Failed", "{strategy}, in {failed} runs: {error}".format(**line))
        for line in table
        if line["failed"]
    ]
    subtitle = f"{Path(config).stem}: the median and the range over {seeds} seeds"
    page = render("Strategies compared", subtitle, lines, study.plots(rows, courses), shown)
    with folder.writing_into(out):
        write_text(out / REPORT_FILE, page)
    if not json:
        print_table(shown)
    conclude({"strategies": table}, lines, out / REPORT_FILE, json)
    if any(line["failed"] for line in table):
        raise Exit(1)


def _spread(found: dict[str, Any] | None, seeds: int) -> str:
    if not found:
        return "-"
    some = f" in {found['runs']} of {seeds} runs" if found["runs"] < seeds else ""
    return "{median:.3g} ({min:.3g}-{max:.3g})".format(**found) + some
