from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from dbsloop.cli import options
from dbsloop.cli.tables import conclude, print_table

_HEADINGS = {
    "suppression": "suppression",
    "lowest_suppression": "lowest",
    "highest_paired_sd_ratio": "worst SD ratio",
    "energy_ma2_s": "energy (mA²·s)",
    "benefit_cycles": "cycles to benefit",
}


def scoreboard(
    strategies: Annotated[
        list[str] | None,
        Argument(
            metavar="[STRATEGY]...",
            help="A kind, or a preset or file whose controller to use. By default self-tuning.",
        ),
    ] = None,
    plant: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this plant, preset or file. May be repeated."),
    ] = None,
    random: Annotated[
        int, Option(min=0, metavar="N", help="Instead, N plants drawn at random, a run each.")
    ] = 0,
    clinical: Annotated[
        bool, Option("--clinical", help="Tissue that rectifies, and pulses of 90 µs.")
    ] = False,
    controls: Annotated[
        bool, Option(help="The best fixed phase, a sham, and continuous and threshold DBS.")
    ] = True,
    cycles: Annotated[
        int, Option(min=120, metavar="N", help="In a run, of which a sixth are the baseline.")
    ] = 600,
    seeds: options.Seeds = 5,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Score strategies on every model of tissue, beside the usual alternatives.

    Example: dbsloop scoreboard self-tuning mine.toml --plant beta-bursts
    """
    from dbs_protocol.errors import InputError
    from dbsloop.runs.recording import REPORT_FILE, folder
    from dbsloop.runs.recording.output import write_text
    from dbsloop.runs.report.page import render
    from dbsloop.studies.jobs import Pool
    from dbsloop.studies.scoreboard import board, plants
    from dbsloop.studies.trial import write_csv

    if random and plant:
        raise InputError("Give --plant or --random, and not both.")
    if random:
        chosen = dict(plants.drawn(number, clinical) for number in range(random))
    else:
        names = plant or (*plants.TISSUES, *plants.POPULATIONS)
        chosen = {name: plants.named(name, clinical) for name in names}
    used = {name: [index] if random else range(seeds) for index, name in enumerate(chosen)}
    if out:
        folder.claim(out, (REPORT_FILE, "scoreboard.csv"))
    pool = Pool(workers, scheduler)
    entrants, changes = strategies or ["self-tuning"], options.overrides(sets)
    rows = board.play(chosen, entrants, changes, used, cycles, controls, pool)
    out = (out or folder.fresh(Path("runs"), "scoreboard")).absolute()
    with folder.writing_into(out):
        write_csv(out / "scoreboard.csv", rows, ("plant", "strategy", "seed"))
    table = board.table(rows)
    shown = [_shown(line) for line in table]
    failures = [
        ("Failed", "{strategy} on {plant}, in {failed} of {runs} runs: {error}".format(**line))
        for line in table
        if line["failed"]
    ]
    over = f"{random} random plants" if random else f"{seeds} seeds"
    subtitle = f"Medians over {over}, in runs of {cycles} cycles"
    page = render("Scoreboard", subtitle, failures, board.plots(rows), shown)
    with folder.writing_into(out):
        write_text(out / REPORT_FILE, page)
    if not json:
        print_table(shown)
    conclude({"scores": table}, failures, out / REPORT_FILE, json)
    if failures:
        raise Exit(1)


def _shown(line: dict[str, Any]) -> dict[str, Any]:
    figures = {
        heading: None if line[key] is None else float(f"{line[key]:.3g}")
        for key, heading in _HEADINGS.items()
    }
    return {"plant": line["plant"], "strategy": line["strategy"]} | figures
