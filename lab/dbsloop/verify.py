"""Runs the controller again on what it received in a recorded run, and compares the commands."""

from pathlib import Path

from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.telemetry import Event, Traffic
from dbsloop.config import load_config
from dbsloop.recording import CONFIG_FILE
from dbsloop.recording.records import read_records, run_folder


def verify(path: Path) -> tuple[int, int]:
    """Return the numbers of messages and commands. Raise at the first difference."""
    folder = run_folder(path)
    config = load_config(folder / CONFIG_FILE)
    core = None
    messages = commands = 0
    for side, record in read_records(folder):
        if isinstance(record, Event) and record.name == "controller_started":
            core = config.controller_core()
        elif isinstance(record, Event) and (side, record.name) == ("controller", "joined_late"):
            core = None
        elif isinstance(record, Event) and (side, record.name) == ("controller", "telemetry_lost"):
            raise DbsloopError("Some of what the controller received was not recorded.")
        elif isinstance(record, Traffic) and core:
            for raw, now_s in zip(record.received, record.received_s, strict=True):
                core.receive(raw, now_s)
            again = next(each for each in core.take_records() if isinstance(each, Traffic)).commands
            if again != record.commands:
                differing = [each for each in record.commands if each not in again] or again
                raise DbsloopError(
                    f"The commands differ from the recorded ones, from frame "
                    f"{differing[0].sequence} on. {commands} agreed before that batch."
                )
            messages += len(record.received)
            commands += len(record.commands)
    if not messages:
        raise InputError(f"The recording in {folder} does not have the controller's start.")
    return messages, commands
