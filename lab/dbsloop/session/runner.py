"""Carries out a run on any clock, and leaves its folder behind."""

import dataclasses
import json
import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.transport.link import Side
from dbs_protocol.wire.records import Intent, Record, Series
from dbs_protocol.wire.table import StimulusTable
from dbsloop.config import Clock, Config, load_config
from dbsloop.design.cache import table_path, with_table
from dbsloop.runs.recording import SUMMARY_FILE, TABLE_FILE, folder
from dbsloop.runs.recording.records import journal_records
from dbsloop.runs.recording.writer import recorder
from dbsloop.runs.run import Run, load
from dbsloop.session.inline import Listener, run_inline
from dbsloop.session.monitor import monitoring
from dbsloop.session.processes import run_processes
from dbsloop.session.signals import catching_signals

BOTH: tuple[Side, ...] = ("plant", "controller")


class Result(NamedTuple):
    run: Run
    interrupted: bool
    failure: DbsloopError | None
    """What ended the run early. All that was recorded before it is in `run`."""


def run(
    config: str | Path | dict[str, Any] = "default",
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    duration_s: float | None = None,
    clock: Clock | None = None,
    out: str | Path | None = None,
) -> Run:
    """Run a preset, a TOML file or nested tables. `overrides` maps dotted keys to values.

    The folder `out` gets the recording, the summary and the report. Without it, no file is kept.
    """
    named = {"seed": seed, "duration_s": duration_s, "clock": clock}
    given = {key: value for key, value in named.items() if value is not None}
    resolved = load_config(config, {**(overrides or {}), **given})
    if out is None:
        with tempfile.TemporaryDirectory() as scratch:
            result = execute(resolved, Path(scratch) / "run")
        result = result._replace(run=dataclasses.replace(result.run, folder=None))
    else:
        result = execute(resolved, Path(out))
        write_results(result.run, Path(out).expanduser())
    if result.failure:
        raise result.failure
    if result.interrupted:
        raise KeyboardInterrupt
    return result.run


def execute(
    config: Config,
    out: Path,
    sides: Sequence[Side] = BOTH,
    watch: Listener | None = None,
    endpoint: str | None = None,
) -> Result:
    """Raise only if nothing was recorded; the folder is then left as it was found.

    `endpoint` is for this run only, and is not kept in its config.
    """
    link = config.link.model_copy(update={"endpoint": endpoint}) if endpoint else config.link
    endless = (
        math.isinf(config.duration_s)
        and config.plant.model.kind != "recording"
        and config.plant.emulated
    )
    if endless and config.clock != "realtime" and "plant" in sides:
        raise InputError(
            f"On the {config.clock} clock a simulation needs duration_s or --duration."
        )
    # The folder gets its own copy of a stimulus table, so that it can be verified anywhere.
    table = table_path(config)
    content = StimulusTable.read(table) if table else None
    out = folder.create(out, with_table(config, table and Path(TABLE_FILE)).to_toml(), content)
    config = with_table(config, table)
    failure, started = None, False
    with catching_signals() as interrupted:
        try:
            with monitoring(config.monitor, sides) as monitor, recorder(out, sides) as file:

                def listen(side: Side, records: list[Record]) -> None:
                    nonlocal started
                    file.write(side, records)
                    started = started or any(map(_holds_samples, records))
                    monitor.watch(side, records)
                    if watch:
                        watch(side, records)

                def attend() -> bool:
                    file.flush_if_due()
                    return interrupted.is_set()

                if config.clock == "inline":
                    cores = config.plant_core(), config.controller_core()
                    run_inline(*cores, listen, attend)
                else:
                    longest_s = config.plant.stimulator.limits.max_waveform_ms / 1e3
                    run_processes(out, link, longest_s, sides, listen, attend)
            if started and file.flaws:
                causes = ", and ".join(dict.fromkeys(file.flaws))
                raise DbsloopError(f"The recording is not whole: {causes}.")
        except DbsloopError as error:
            failure = error
    if not started and not any(isinstance(each, Intent) for each in journal_records(out)):
        folder.discard(out)
        raise failure or DbsloopError("Stopped before the first sample.")
    try:
        return Result(load(out), interrupted.is_set(), failure)
    except InputError as error:
        raise failure or error from None


def write_results(finished: Run, out: Path) -> Path:
    """Write the summary and the report beside the recording. Return the report's path."""
    from dbsloop.runs.report.whole import write_report

    try:
        (out / SUMMARY_FILE).write_text(json.dumps(finished.summary, indent=2) + "\n")
        return write_report(finished, out)
    except OSError as error:
        raise DbsloopError(f"Cannot write the report into {out}: {error.strerror}.") from None


def _holds_samples(record: Record) -> bool:
    return (
        isinstance(record, Series) and record.name in ("samples", "estimates") and bool(record.data)
    )
