"""A run as a person sees it: the progress line, then the summary."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.transport.link import Side
from dbs_protocol.transport.telemetry import Listener
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event, Record
from dbsloop.cli.progress import progress_line
from dbsloop.cli.tables import conclude, next_step
from dbsloop.config import Config
from dbsloop.runs.analysis.wording import describe
from dbsloop.runs.recording import folder
from dbsloop.session.processes import BOTH, beside
from dbsloop.session.results import write_results
from dbsloop.session.runner import execute


@contextmanager
def _live_view(config: Config) -> Iterator[str]:
    """Yield the endpoint that the view listens to, once its page is up."""
    if config.clock == "inline":
        raise InputError("--watch needs the sides in their own processes, not the inline clock.")
    with beside("watch", config, "--port", "0") as (link, view):
        assert view.process.stdout is not None
        if not (address := view.process.stdout.readline().decode().strip()):
            view.process.wait()
            view.check()
        print(f"Live view: {address}", file=sys.stderr, flush=True)
        yield link.address


@contextmanager
def _new_folder(name: str) -> Iterator[Path]:
    """A run that is refused before it writes anything leaves no empty folder."""
    path = folder.fresh(Path("runs"), name)
    try:
        yield path
    finally:
        with suppress(OSError):
            path.rmdir()


def _cautions(line: Listener | None) -> Listener:
    """A person at a rig should hear of them at once, and not only in the summary."""

    def listen(side: Side, records: list[Record]) -> None:
        for record in records:
            if isinstance(record, Event) and record.name == EventName.CAUTION:
                print(f"Warning: {record.detail}", file=sys.stderr, flush=True)
        if line:
            line(side, records)

    return listen


def conduct(
    config: Config,
    name: str,
    out: Path | None,
    as_json: bool,
    sides: Sequence[Side] = BOTH,
    watch: bool = False,
) -> None:
    with (
        _live_view(config) if watch else nullcontext() as endpoint,
        progress_line(config) as line,
        nullcontext(out) if out else _new_folder(name) as path,
    ):
        run, _, failure = execute(config, path, sides, _cautions(line), endpoint, keys=True)
    assert run.folder is not None
    try:
        report = write_results(run, run.folder)
    except DbsloopError as error:
        raise failure or error from None
    conclude(run.summary, describe(run.summary) + next_step(run.folder), report, as_json)
    if failure:
        raise failure
