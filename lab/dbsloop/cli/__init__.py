"""The `dbsloop` command. Each file here is one command, and imports its heavy parts when run."""

import gc
import io
import os
import sys

# Before numpy loads: its pool of threads would compete with the loop for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import typer

from dbs_protocol.errors import DbsloopError, InputError
from dbsloop.cli import (
    analyse,
    bench,
    check,
    compare,
    design,
    desk,
    export,
    hil,
    inspect,
    presets,
    remote,
    replay,
    report,
    reproduce,
    return_times,
    run,
    scoreboard,
    sides,
    sweep,
    verify,
    watch,
)

app = typer.Typer(
    help="Closed-loop deep brain stimulation for research. Not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    run.run,
    inspect.inspect,
    replay.replay,
    check.check,
    presets.presets,
    presets.schema,
    sides.plant,
    sides.controller,
    watch.watch,
    remote.stop,
    remote.arm,
    remote.keys,
    desk.set_,
    desk.mark,
    report.report,
    analyse.analyse,
    export.export,
    verify.verify,
    compare.compare,
    scoreboard.scoreboard,
    sweep.sweep,
    reproduce.reproduce,
    return_times.return_times,
    bench.bench,
    hil.hil,
):
    app.command(command.__name__.rstrip("_").replace("_", "-"))(command)
app.add_typer(design.design, name="design")


def main() -> None:
    # Loading the libraries makes a million objects and no garbage, which would be searched often.
    gc.set_threshold(100_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # µ and ° must not end a run on an ASCII terminal
    try:
        app(prog_name="dbsloop")
    except DbsloopError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or Python would search them all again as it ends
