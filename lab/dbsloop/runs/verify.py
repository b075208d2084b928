"""Runs the controller again on what it received in a recorded run, and compares the commands."""

from pathlib import Path
from typing import NamedTuple

from dbs_controller.core import ControllerCore
from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event, Traffic
from dbsloop.config import load_config
from dbsloop.runs.recording import CONFIG_FILE
from dbsloop.runs.recording.deduplication import restored
from dbsloop.runs.recording.records import journal_records, read_config, read_records, run_folder
from dbsloop.runs.recording.version import this_version


class Verified(NamedTuple):
    messages: int
    commands: int
    whole: bool
    """False if the recording has no proper end, so that more may have followed."""


def verify(path: str | Path) -> Verified:
    """Run the controller again on a run's folder, and confirm that it gives the same commands.

    It raises `DbsloopError` at the first difference, and if any of the recording is damaged.
    """
    folder = run_folder(path)
    journal = (each for each in journal_records(folder) if isinstance(each, Event))
    damage = [event.detail for event in journal if event.name == EventName.DAMAGED]
    core = None
    messages = commands = 0
    whole, excuse = True, ""
    # A run from before a key had none of what that brings. The plant's own code is not needed.
    recorded = read_config(folder)["controller"]
    earlier = {"max_margin_cycles": 0, "clean": False}
    changes = {f"controller.{key}": recorded.get(key, value) for key, value in earlier.items()}
    config = load_config(folder / CONFIG_FILE, changes | {"plant": None, "design": None})
    for side, record in restored(read_records(folder)):
        match record:
            case Event(name=EventName.OPENED) if record.values["version"] != this_version():
                excuse = (
                    f" That may be due to another version: dbsloop {record.values['version']} "
                    f"made the run, and this is {this_version()}."
                )
            case Event(name=EventName.DAMAGED):
                damage.append(record.detail)
                core = None
            case Event(name=EventName.CUT_SHORT | EventName.UNFINISHED):
                whole = False
            case Event(name=EventName.CONTROLLER_STARTED):
                core = config.controller_core()
                core.guards_resumption = "ramp_s" in recorded
            case Event(name=EventName.JOINED_LATE) if side == "controller":
                core = None
            case Event(name=EventName.TELEMETRY_LOST) if side == "controller":
                raise DbsloopError("Some of what the controller received was not recorded.")
            case Traffic() if core:
                _repeat(core, record)
                again = next(each for each in core.take_records() if isinstance(each, Traffic))
                if again.commands != record.commands:
                    lacking = [each for each in record.commands if each not in again.commands]
                    differing = lacking or again.commands
                    refusal = f" {core.failure}" if core.failure else ""
                    raise DbsloopError(
                        f"The commands differ from the recorded ones, from frame "
                        f"{differing[0].sequence} on. {commands} agreed before that batch."
                        f"{refusal}{excuse}"
                    )
                messages += len(record.received)
                commands += len(record.commands)
    if damage:
        raise DbsloopError(
            f"The recording is damaged ({'; '.join(damage)}). {commands} commands agreed."
        )
    if not messages:
        raise InputError(f"The recording in {folder} does not have the controller's start.")
    return Verified(messages, commands, whole)


def _repeat(core: ControllerCore, traffic: Traffic) -> None:
    messages, done = list(zip(traffic.received, traffic.received_s, strict=True)), 0
    for before, change in (*traffic.changes, (len(messages), None)):
        for raw, now_s in messages[done:before]:
            core.receive(raw, now_s)
        done = before
        if change:
            core.change(change)
