"""A run as a person sees it: the progress line, then the summary."""

from collections.abc import Sequence
from pathlib import Path

from dbs_protocol.errors import DbsloopError
from dbs_protocol.link import Side
from dbsloop.analysis.wording import describe
from dbsloop.cli.progress import progress_line
from dbsloop.cli.tables import conclude
from dbsloop.config import Config
from dbsloop.recording import folder
from dbsloop.runner import BOTH, execute, write_results


def conduct(
    config: Config, name: str, out: Path | None, as_json: bool, sides: Sequence[Side] = BOTH
) -> None:
    with progress_line(config) as watch:
        run, _, failure = execute(config, out or folder.fresh(Path("runs"), name), sides, watch)
    assert run.folder is not None
    try:
        report = write_results(run, run.folder)
    except DbsloopError as error:
        raise failure or error from None
    conclude(run.summary, describe(run.summary), report, as_json)
    if failure:
        raise failure
