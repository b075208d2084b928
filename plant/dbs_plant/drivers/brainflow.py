"""Any board that BrainFlow reads."""

import sys
from contextlib import suppress
from importlib.resources import files
from typing import Literal

import numpy as np
from pydantic import Field

from dbs_plant.drivers.base import Samples, Source, SourceSettings
from dbs_protocol.errors import DbsloopError, InputError, missing_extra
from dbs_protocol.settings import Settings

_BUFFER_S = 10  # BrainFlow's ring buffer, which outlasts a stall of the plant


class Connection(Settings):
    """BrainFlow's input parameters. Its list of supported boards says which a board needs."""

    serial_port: str | None = None
    """The board's serial port, such as `/dev/ttyUSB0` or `COM3`."""
    mac_address: str | None = None
    """The address of a Bluetooth board."""
    ip_address: str | None = None
    """The address of a network board."""
    ip_port: int | None = Field(default=None, ge=0, le=65535)
    """The port of a network board."""
    ip_protocol: int | None = Field(default=None, ge=0, le=2)
    """1 for UDP, 2 for TCP."""
    serial_number: str | None = None
    """Picks one of several boards."""
    other_info: str | None = None
    """Further text for the board's driver. Its meaning depends on the board."""
    timeout: int | None = Field(default=None, ge=0, le=600)
    """Seconds in which to find the board."""
    path: str | None = None
    """BrainFlow's `file`: what the playback board plays."""
    master_board: int | None = None
    """For the playback and streaming boards, the id of the board that took the samples."""


class BrainFlowSettings(SourceSettings):
    kind: Literal["brainflow"] = "brainflow"
    board_id: int = -1
    """BrainFlow's number for the board. -1 is its synthetic board."""
    rows: tuple[int, ...] = ()
    """The rows of BrainFlow's data to use as channels. By default the board's EXG rows."""
    counter_modulus: int = Field(default=256, ge=0)
    """Where the package counter wraps. With 0 it is not used."""
    connection: Connection = Connection()
    """How to reach the board."""

    def build(self) -> "BrainFlowSource":
        return BrainFlowSource(self)


class BrainFlowSource(Source):
    def __init__(self, settings: BrainFlowSettings) -> None:
        try:
            from brainflow.board_shim import BoardShim, BrainFlowError, BrainFlowInputParams
        except ImportError:
            raise missing_extra("brainflow", "A BrainFlow board") from None
        # It looks for its library beside a module. Python 3.11 can look only in a package, and
        # BrainFlow then turns to pkg_resources, which setuptools no longer has.
        vars(sys.modules[BoardShim.__module__])["files"] = lambda _: files("brainflow")
        self._failure: type[Exception] = BrainFlowError
        BoardShim.disable_board_logger()
        parameters = BrainFlowInputParams()
        for key, value in settings.connection.model_dump(exclude_none=True).items():
            setattr(parameters, "file" if key == "path" else key, value)
        master = settings.connection.master_board
        described = settings.board_id if master is None else master
        try:
            layout = BoardShim.get_board_descr(described)
            self.rate_hz = float(BoardShim.get_sampling_rate(described))
            self._rows = list(settings.rows or BoardShim.get_exg_channels(described))
        except BrainFlowError:
            raise InputError(
                f"BrainFlow describes no signal for board {described}. Check plant.source.board_id;"
                " the playback and streaming boards also need connection.master_board."
            ) from None
        if not all(0 <= row < layout["num_rows"] for row in self._rows):
            raise InputError(f"plant.source.rows must be from 0 to {layout['num_rows'] - 1}.")
        self.channels = tuple(f"row{row}" for row in self._rows)
        in_uv = {
            row
            for kind in ("eeg", "emg", "ecg", "eog")
            for row in layout.get(f"{kind}_channels", ())
        }
        self.units = tuple("µV" if row in in_uv else "" for row in self._rows)
        self._counter_row = layout.get("package_num_channel") if settings.counter_modulus else None
        self.counter_modulus = None if self._counter_row is None else settings.counter_modulus
        # Its finaliser would release whichever session has this board by then, even a later one.
        explicit = type("Board", (BoardShim,), {"__del__": lambda _: None})
        self._board = explicit(settings.board_id, parameters)
        try:
            self._board.prepare_session()
            self._board.start_stream(round(_BUFFER_S * self.rate_hz))
        except BrainFlowError as error:
            self.close()
            raise InputError(
                f"BrainFlow cannot open board {settings.board_id} ({error}). "
                "Check plant.source.connection."
            ) from None

    def read(self) -> Samples | None:
        try:
            if not self._board.get_board_data_count():
                return None
            data = self._board.get_board_data()
        except self._failure as error:
            raise DbsloopError(f"The BrainFlow board failed: {error}") from None
        counters = None if self._counter_row is None else data[self._counter_row].astype(np.int64)
        return Samples(data[self._rows].T, counters)

    def close(self) -> None:
        with suppress(self._failure):  # it never opened, or it has gone
            self._board.release_session()
