from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from dbs_protocol.errors import DbsloopError
from dbsloop.cli import options
from dbsloop.cli.tables import conclude


def sweep(
    config: options.ConfigName,
    grid: Annotated[
        list[str], Option(metavar="KEY=VALUES", help="A,B,C or FIRST:LAST:COUNT. May be repeated.")
    ],
    seeds: options.Seeds = 3,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    duration: options.Duration = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Run every combination of some config values, for several seeds, on the inline clock.

    The same command with the same --out resumes. The exit status is 1 if any point failed.

    Example: dbsloop sweep default --grid plant.model.coupling=0.02:0.06:5 --out runs/coupling
    """
    from dbsloop.runs.analysis.terms import in_words
    from dbsloop.runs.recording import REPORT_FILE, folder
    from dbsloop.runs.recording.output import write_text
    from dbsloop.runs.report.page import render
    from dbsloop.studies import sweep as study
    from dbsloop.studies.jobs import Pool

    axes = dict(map(study.parse_axis, grid))
    changes = options.overrides(sets, duration_s=duration)
    out = (out or folder.unused(Path("runs"), "sweep")).absolute()
    try:
        rows = study.sweep(config, changes, axes, range(seeds), out, Pool(workers, scheduler))
    except KeyboardInterrupt:
        raise DbsloopError(f"Interrupted. To resume, repeat the command with --out {out}") from None
    errors = [row["error"] for row in rows if row["error"]]
    lines = [("Runs", f"{len(rows) - len(errors)} of {len(rows)} succeeded")]
    if refused := sum(bool(row.get("commands.refused")) for row in rows):
        lines.append(
            ("Note", f"Commands were refused in {refused} runs; the table has the reasons.")
        )
    if top := study.best(rows, axes):
        point = ", ".join(f"{key} = {value}" for key, value in top["point"].items())
        text = in_words(top["figure"], top["mean"]) + " ({min:.3g}-{max:.3g})".format(**top)
        lines.append(("Best", f"{point}: {text}, the mean of {seeds} seeds"))
    lines += [("Failed", error) for error in list(dict.fromkeys(errors))[:5]]
    page = render(f"Sweep of {Path(config).stem}", " × ".join(axes), lines, study.plots(rows, axes))
    with folder.writing_into(out):
        write_text(out / REPORT_FILE, page)
    table = str(out / study.TABLE_FILE)
    figures = {"runs": len(rows), "failed": len(errors), "table": table, "best": top}
    conclude(figures, [*lines, ("Table", table)], out / REPORT_FILE, json)
    if errors:
        raise Exit(1)
