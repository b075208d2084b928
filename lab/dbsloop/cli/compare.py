from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit

from dbsloop.cli import options
from dbsloop.cli.tables import conclude

_COLUMNS = {
    "suppression": "suppression {}",
    "energy_ma2_s": "energy {} mA²·s",
    "settle_cycles": "settles in {} cycles",
    "order_parameter.final": "R {}",
}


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
    from dbsloop.runs.recording import REPORT_FILE, folder
    from dbsloop.runs.report.page import render
    from dbsloop.studies import compare as study
    from dbsloop.studies.jobs import Pool
    from dbsloop.studies.trial import write_csv

    base = load_config(config, options.overrides(sets, duration_s=duration))
    if out:
        folder.claim(out, (REPORT_FILE, "compare.csv"))
    rows = study.compare(base, strategies or (), range(seeds), Pool(workers, scheduler))
    out = (out or folder.fresh(Path("runs"), "compare")).absolute()
    write_csv(out / "compare.csv", rows, ("strategy", "seed"))
    table = study.table(rows)
    lines = [(line["strategy"], _describe(line, seeds)) for line in table]
    subtitle = f"{Path(config).stem}: the median and the range over {seeds} seeds"
    page = render("Strategies compared", subtitle, lines, study.plot(rows))
    (out / REPORT_FILE).write_text(page, encoding="utf-8")
    conclude({"strategies": table}, lines, out / REPORT_FILE, json)
    if any(line["failed"] for line in table):
        raise Exit(1)


def _describe(line: dict[str, Any], seeds: int) -> str:
    parts = []
    for key, text in _COLUMNS.items():
        if spread := line.get(key):
            parts.append(text.format("{median:.3g} ({min:.3g}-{max:.3g})".format(**spread)))
            if spread["runs"] < seeds:
                parts[-1] += f" in {spread['runs']} of {seeds} runs"
    if line["failed"]:
        parts.append(f"{line['failed']} failed: {line['error']}")
    return ", ".join(parts)
