"""The `dbsloop` command. Each file here is one command, and imports its heavy parts when run."""

import gc
import io
import os
import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

# Before numpy loads: its pool of threads would compete with the loop for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import typer
from typer.core import TyperGroup

from dbs_protocol.errors import DbsloopError, InputError
from dbsloop.cli import (
    analyse,
    arm,
    bench,
    check,
    compare,
    control,
    design,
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
    stop,
    sweep,
    verify,
    watch,
)

_TASKS: dict[str, tuple[Callable[..., Any], ...]] = {
    "Simulate": (run.run, presets.presets, presets.schema),
    "Use your own recordings": (inspect.inspect, replay.replay),
    "Work at a rig": (
        *(check.check, sides.plant, sides.controller, arm.arm, stop.stop),
        *(control.set_, control.mark, watch.watch, remote.keys),
    ),
    "Look at runs": (report.report, analyse.analyse, export.export, verify.verify),
    "Study strategies": (compare.compare, sweep.sweep, scoreboard.scoreboard),
    "Test the tool and the rig": (
        *(hil.hil, bench.bench, reproduce.reproduce, return_times.return_times),
    ),
}
_DESIGN = "design", "Study strategies"


def _name(command: Callable[..., Any]) -> str:
    return command.__name__.rstrip("_").replace("_", "-")


class _ByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Each with the whole of its first paragraph."""
        width = max(map(len, self.commands))
        for task, commands in _TASKS.items():
            names = [*map(_name, commands), *[_DESIGN[0]] * (task == _DESIGN[1])]
            texts = ((self.commands[name].help or "").partition("\n\n")[0] for name in names)
            with formatter.section(task):
                formatter.write_dl([(n.ljust(width), t) for n, t in zip(names, texts, strict=True)])


app = typer.Typer(
    cls=_ByTask,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in chain(*_TASKS.values()):
    # No slip on its command line may keep a stop from being sent.
    lenient = {"ignore_unknown_options": command is stop.stop}
    app.command(_name(command), context_settings=lenient)(command)
app.add_typer(design.design, name=_DESIGN[0])


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"dbsloop {version('dbsloop')}")
        raise typer.Exit


@app.callback()
def _options(
    show: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Closed-loop deep brain stimulation for research. Not a medical device."""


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
