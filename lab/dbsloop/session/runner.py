"""Carries out a run on any clock, and leaves its folder behind."""

import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.system.keyboard import has_keyboard
from dbs_protocol.transport.link import Side
from dbs_protocol.transport.telemetry import Listener
from dbs_protocol.wire.events import EXPERIMENT_ENDS, EventName
from dbs_protocol.wire.records import Event, Intent, Record, Series
from dbs_protocol.wire.table import StimulusTable
from dbsloop.config import Clock, Config, load_config
from dbsloop.design.cache import table_path, with_table
from dbsloop.runs.recording import TABLE_FILE, folder
from dbsloop.runs.recording.records import journal_records
from dbsloop.runs.recording.writer import recorder
from dbsloop.runs.run import Run, load
from dbsloop.session import markers
from dbsloop.session.inline import run_inline
from dbsloop.session.monitor import monitoring
from dbsloop.session.processes import BOTH, private_endpoint, run_processes
from dbsloop.session.results import write_results
from dbsloop.session.signals import catching_signals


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
        result = result._replace(run=result.run.changed(folder=None))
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
    keys: bool = False,
) -> Result:
    """Raise only if nothing was recorded; the folder is then left as it was found.

    `endpoint` is for this run only, and is not kept in its config. With `keys`, each key that is
    pressed is a marker.
    """
    if not (endpoint or config.link.endpoint) and len(sides) == 2 and config.clock != "inline":
        endpoint = private_endpoint()
    link = config.link.model_copy(update={"endpoint": endpoint}) if endpoint else config.link
    endless = (
        math.isinf(config.duration_s)
        and config.plant.model.kind != "recording"
        and config.plant.emulated
        and not config.experiment.conditions
    )
    if endless and config.clock != "realtime" and "plant" in sides:
        raise InputError(
            f"On the {config.clock} clock a simulation needs duration_s or --duration."
        )
    if config.markers.lsl_name and config.clock != "realtime":
        raise InputError("markers.lsl_name needs the realtime clock.")
    # The folder gets its own copy of a stimulus table, so that it can be verified anywhere.
    table = table_path(config)
    content = StimulusTable.read(table) if table else None
    out = folder.create(out, with_table(config, table and Path(TABLE_FILE)).to_toml(), content)
    config = with_table(config, table)
    failure, started = None, False
    endings: list[Event] = []
    with catching_signals() as interrupted:
        try:
            with (
                _markers(config, link.address, keys) if "controller" in sides else nullcontext(),
                monitoring(config.monitor, sides) as monitor,
                recorder(out, sides) as file,
            ):

                def listen(side: Side, records: list[Record]) -> None:
                    nonlocal started
                    file.write(side, records)
                    started = started or any(map(_holds_samples, records))
                    endings.extend(filter(_ends_experiment, records))
                    monitor.watch(side, records)
                    if watch:
                        watch(side, records)

                def attend() -> bool:
                    file.flush_if_due()
                    return interrupted.is_set() or bool(endings)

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
        finished = load(out)
    except InputError as error:
        raise failure or error from None
    if finished.held_s.get("clock") and not len(finished.stimulation):
        failure = failure or DbsloopError(
            "No pulse was given, as the source's clock could not be followed."
        )
    if finished.is_experiment and "controller" in sides and not interrupted.is_set():
        failure = failure or _in_vain(finished)
    return Result(finished, interrupted.is_set(), failure)


@contextmanager
def _markers(config: Config, address: str, keys: bool) -> Iterator[None]:
    with ExitStack() as stack:
        sources = [markers.lsl_stream(config.markers)] if config.markers.lsl_name else []
        if keys and config.clock != "inline" and has_keyboard():
            sources.append(markers.keyboard())
        for source in sources:
            stack.enter_context(markers.forwarding(stack.enter_context(source), address))
        yield


def _in_vain(finished: Run) -> DbsloopError | None:
    """An experiment that can show nothing has failed."""
    for event in finished.events:
        if event["name"] == EventName.EXPERIMENT_ABANDONED:
            return DbsloopError(
                f"The experiment was given up at {event['time_s']:.0f} s, as {event['detail']}. "
                "Check controller.channel, or raise experiment.patience_s."
            )
    whole = [block for block in finished.blocks if not block["cut"]]
    if not whole:
        return DbsloopError("The run ended before the experiment had one whole block.")
    if not len(finished.stimulation) and any(block["control"] != "none" for block in whole):
        return DbsloopError("No block of the experiment had a pulse.")
    return None


def _ends_experiment(record: Record) -> TypeGuard[Event]:
    return isinstance(record, Event) and record.name in EXPERIMENT_ENDS


def _holds_samples(record: Record) -> bool:
    return (
        isinstance(record, Series) and record.name in ("samples", "estimates") and bool(record.data)
    )
