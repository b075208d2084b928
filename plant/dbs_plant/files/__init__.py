"""Read one signal from a recording on disk. docs/file-formats.md says what is read and how."""

from dbs_plant.files.signal import Signal, read_signal

__all__ = ["Signal", "read_signal"]
