from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dbsloop.cli import options

_CHANNEL = "NAME|INDEX"


def analyse(
    paths: Annotated[
        list[Path], Argument(metavar="DIR...|FILE", help="Experiments' folders, or one signal.")
    ],
    pulses: Annotated[
        Path | None, Option(metavar="FILE", help="With a signal: the time of each pulse.")
    ] = None,
    channel: Annotated[
        str | None, Option(metavar=_CHANNEL, help="Counted from 0. By default the first.")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar=_CHANNEL, help="A channel to subtract.")
    ] = None,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="The sample rate, if the file has none.")
    ] = None,
    frequency: Annotated[
        float | None, Option(metavar="HZ", help="The rhythm's. By default it is found.")
    ] = None,
    blank: Annotated[
        float, Option(min=0, metavar="MS", help="How long each pulse spoils the signal.")
    ] = 3.0,
    gap: Annotated[
        float, Option(min=0.01, metavar="SECONDS", help="A longer time with no pulse ends a block.")
    ] = 0.8,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Analyse several experiments as one, or another rig's from its signal and pulse times.

    Example: dbsloop analyse tremor.csv --pulses pulses.csv
    """
    from dbs_protocol.errors import InputError
    from dbsloop.cli.tables import conclude, next_step
    from dbsloop.runs.analysis.experiment.answer import answer
    from dbsloop.runs.recording import folder
    from dbsloop.studies.experiments import other_rig, pooled, study

    if pulses:
        if len(paths) > 1:
            raise InputError("--pulses goes with one signal file.")
        options_ = other_rig.Reading(channel, reference, rate, frequency, blank / 1e3, gap)
        gathered = other_rig.gather(paths[0], pulses, options_)
    elif (channel, reference, rate, frequency) != (None,) * 4 or paths[0].is_file():
        raise InputError("A signal file needs --pulses. A run's folder needs no options.")
    else:
        gathered = pooled.gather(paths)
    report, found = study.write(gathered, out or folder.unused(Path("runs"), "analysis"))
    lines = [("Answer", answer(found["experiment"])), *gathered.facts, *next_step(report.parent)]
    conclude(found, lines, report, json)
