from pathlib import Path
from typing import Annotated

from typer import Option

from dbsloop.cli import options
from dbsloop.cli.tables import conclude


def return_times(
    coupling: Annotated[float, Option(min=0, max=0.5, help="The pull on each unit.")] = 0.3,
    size: Annotated[int, Option(min=2, max=100_000, help="The number of units.")] = 1000,
    trials: Annotated[int, Option(min=1, max=1000, help="Snapshots for each point.")] = 20,
    spacing: Annotated[float, Option(min=0.005, max=0.5, help="Of the grid.")] = 0.05,
    seed: Annotated[int, Option(min=0, metavar="N")] = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Map how long the population takes to return to its cycle from each point inside it.

    Example: dbsloop return-times --coupling 0.2
    """
    import numpy as np

    from dbsloop.runs.export.csv_format import write_table
    from dbsloop.runs.recording import REPORT_FILE, folder
    from dbsloop.runs.recording.output import write_text
    from dbsloop.runs.report.page import render
    from dbsloop.studies.jobs import Pool
    from dbsloop.validation.return_times import chart

    if out:
        folder.claim(out, (REPORT_FILE, "return-times.csv"))
    found = chart.compute(coupling, size, seed, trials, spacing, Pool(workers, scheduler))
    out = (out or folder.fresh(Path("runs"), "return-times")).absolute()
    table = np.stack([*np.meshgrid(found.xs, found.ys), found.simulated, found.closed_form], -1)
    rows = table[np.isfinite(found.simulated)].round(6).tolist()
    text = "({x:.3f}, {y:.3f}), return time {return_time:.1f}"
    lines = [
        (name.replace("_", " ").capitalize(), text.format(**point))
        for name, point in found.figures.items()
        if isinstance(point, dict)
    ]
    subtitle = f"{size} units, ε = {coupling:g}, period {found.experiment.period:.1f}"
    page = render("Return times after a kick", subtitle, lines, chart.plots(found))
    with folder.writing_into(out):
        write_table(out / "return-times.csv", ("x", "y", "simulated", "closed_form"), rows)
        write_text(out / REPORT_FILE, page)
    conclude(found.figures, lines, out / REPORT_FILE, json)
