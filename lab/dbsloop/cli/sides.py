"""One side alone, as in a container or beside a device of one's own."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from dbs_protocol.errors import InputError
from dbsloop.cli import options
from dbsloop.session.signals import end_with_parent, unwind_on_signals

if TYPE_CHECKING:
    from dbsloop.config import Config

Out = Annotated[Path | None, Option(metavar="DIR", help="Record into this folder.")]
RecordFlag = Annotated[bool, Option("--record", help="Record into a new folder under runs/.")]
LeasePath = Annotated[Path | None, Option("--lease", hidden=True)]
JournalPath = Annotated[Path | None, Option("--journal", hidden=True)]

# For the recorder to subscribe, as what is published before then is lost.
_RECORDER_PATIENCE_S = 10.0


def plant(
    config: options.ConfigName,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    clock: options.ClockName = None,
    out: Out = None,
    record: RecordFlag = False,
    json: options.Json = False,
    supervised: options.Supervised = False,
    lease: LeasePath = None,
    journal: JournalPath = None,
) -> None:
    """Run the plant alone. It streams from when a controller connects.

    Example: dbsloop plant default --set link.endpoint=tcp://127.0.0.1:5600 --out runs/rig
    """
    from dbsloop.config import load_config

    changes = options.overrides(sets, seed=seed, duration_s=duration, clock=clock)
    _serve("plant", load_config(config, changes), out, record, json, supervised, lease, journal)


def controller(
    config: options.ConfigName,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    clock: options.ClockName = None,
    out: Out = None,
    record: RecordFlag = False,
    json: options.Json = False,
    supervised: options.Supervised = False,
    lease: LeasePath = None,
    journal: JournalPath = None,
) -> None:
    """Run the controller alone. It waits for a device, and ends when that one's run is finished.

    Example: dbsloop controller default --set link.endpoint=tcp://127.0.0.1:5600
    """
    from dbsloop.config import load_config

    changes = options.overrides(sets, seed=seed, duration_s=duration, clock=clock)
    loaded = load_config(config, changes)
    loaded = loaded if supervised else loaded.for_another_device()
    _serve("controller", loaded, out, record, json, supervised, lease, journal)


def _serve(
    side: Literal["plant", "controller"],
    config: "Config",
    out: Path | None,
    record: bool,
    as_json: bool,
    supervised: bool,
    lease_path: Path | None,
    journal_path: Path | None,
) -> None:
    from dbsloop.config.monitor import MonitorSettings

    if config.clock == "inline":
        raise InputError("The inline clock has no separate sides. Use `dbsloop run`.")
    if not supervised and not config.monitor.log:
        print(f"The {side} uses {config.link.address}.", file=sys.stderr)
    # An experiment and its markers are of no use unless they are recorded.
    bench = side == "controller" and (config.experiment.conditions or config.markers.lsl_name)
    record = record or bool(bench and not supervised)
    if out or as_json or record or (config.monitor != MonitorSettings() and not supervised):
        from dbsloop.cli.conduct import conduct

        conduct(config, side, out, as_json, (side,))
        return

    from dbs_protocol.transport.journal import FileJournal, Lease
    from dbs_protocol.transport.telemetry import publisher
    from dbs_protocol.wire.records import Journal, Record, is_end
    from dbsloop.design.cache import table_path, with_table

    orphaned = end_with_parent() if supervised else None
    lease = Lease(lease_path) if lease_path else None
    journal = FileJournal(journal_path, lease) if journal_path and lease else Journal()
    with publisher(config.link, side, _RECORDER_PATIENCE_S if lease else 0.0) as publish:

        def sink(records: list[Record]) -> None:
            # What is still queued when this process ends is lost, so it waits for its recorder.
            if lease and orphaned and any(map(is_end, records)):
                lease.await_renewal(orphaned)
            publish(records)

        # A clock that waits for each answer never rests, and would starve its recorder.
        link = config.link
        link = link if config.clock == "realtime" else link.model_copy(update={"priority": False})
        if side == "plant":
            from dbs_plant.server import serve as serve_plant

            if not config.plant.emulated:
                unwind_on_signals()
            device = config.plant_core()
            device.journal = journal
            serve_plant(device, link, sink)
        else:
            from dbs_controller.service import serve as serve_controller

            core = with_table(config, table_path(config)).controller_core()
            core.journal = journal
            serve_controller(core, link, sink)
