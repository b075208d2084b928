"""The arguments that several commands share."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def _run_plugins(paths: list[Path] | None) -> None:
    """A supervised side has none, and is sent what its parent knows."""
    from dbsloop.config import own

    if sent := os.environ.pop(own.CODE_VARIABLE, None):
        own.unpack(Path(sent).read_bytes())
    for path in paths or ():
        own.run_file(path)


ConfigName = Annotated[str, Argument(metavar="CONFIG", help="A preset's name or a TOML file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run's folder.")]
File = Annotated[Path, Argument(metavar="FILE", help="A recording, or the folder of one.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The sample rate, if the file has none.")]
Stream = Annotated[
    int, Option(min=0, metavar="N", help="Which stream, if the device restarted during the run.")
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a config key. May be repeated."),
]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the plant's random numbers.")]
Duration = Annotated[float | None, Option(metavar="SECONDS", help="With the baseline.")]
ClockName = Annotated[
    str | None, Option("--clock", metavar="CLOCK", help="realtime, lockstep or inline.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The run's folder. By default a new one under runs/.")
]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes to use. By default one a core.")
]
Seeds = Annotated[int, Option(min=1, metavar="N", help="Use the seeds from 0 to N − 1.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler, whose workers do the work.")
]
Plugins = Annotated[
    list[Path] | None,
    Option(
        "--plugin",
        metavar="FILE",
        callback=_run_plugins,
        help="Run this Python file, for the kinds that it defines. May be repeated.",
    ),
]
Watch = Annotated[bool, Option("--watch", help="Serve the live view while it runs.")]
Supervised = Annotated[bool, Option("--supervised", hidden=True)]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]


def overrides(sets: list[str] | None, **flags: Any) -> dict[str, Any]:
    """The `--set` options, then those of the flags that were given."""
    from dbsloop.config import parse_override

    given = {key: value for key, value in flags.items() if value is not None}
    changes: dict[str, Any] = {}
    for key, value in map(parse_override, sets or ()):
        changes.pop(key, None)  # a key that is set again must come after any table that holds it
        changes[key] = value
    return changes | given
