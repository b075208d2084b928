"""The `[plant]` table of a config."""

from pydantic import Field

from dbs_plant.board.rig import Board, BoardSettings
from dbs_plant.core import PlantCore
from dbs_plant.emulated.implant import Implant, ImplantSettings
from dbs_plant.rig import Session
from dbs_protocol.errors import InputError


class PlantSettings(BoardSettings, ImplantSettings):
    delay_ms: float = Field(default=0.2, ge=0)
    """From a frame's last sample to its answer, on the `lockstep` and `inline` clocks."""

    @property
    def emulated(self) -> bool:
        return self.source is None and self.stimulator.kind == "emulated"

    def build(self, session: Session) -> PlantCore:
        if self.emulated:
            implant = Implant(self, session)
            return PlantCore(implant, self.delay_ms / 1e3, implant.faults)
        if self.faults or self.schedule:
            raise InputError("plant.faults and plant.schedule are for the emulated implant only.")
        return PlantCore(Board(self, session))
