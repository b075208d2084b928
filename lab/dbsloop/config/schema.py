"""The whole config, and the two cores that it describes."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal

import tomli_w
from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator

from dbs_controller.settings import ControllerSettings
from dbs_plant.core import PlantCore
from dbs_plant.rig import Session
from dbs_plant.settings import PlantSettings
from dbs_protocol.settings import Registry, Settings
from dbs_protocol.transport.link import LinkSettings
from dbsloop.config.monitor import MonitorSettings

if TYPE_CHECKING:
    from dbs_controller.core import ControllerCore

VERSION = 1

DESIGNS = Registry(
    "dbsloop.designs",
    "dbsloop.design",
    {
        "desync": "settings:DesyncDesign",
        "shift": "settings:ShiftDesign",
    },
)

Clock = Literal["realtime", "lockstep", "inline"]


class Config(Settings):
    version: Literal[1] = 1
    """Of the config's format."""
    description: str = ""
    """The title of the run's report."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Of the plant's random numbers."""
    duration_s: float = Field(default=math.inf, gt=0, allow_inf_nan=True)
    """With the baseline. `inf` runs until the source ends or a person stops it."""
    clock: Clock = "realtime"
    """`realtime`, `lockstep` or `inline`."""
    allow_unbalanced: bool = False
    """Lets a simulated plant play stimuli that leave charge behind."""
    link: LinkSettings = LinkSettings()
    monitor: MonitorSettings = MonitorSettings()
    plant: PlantSettings = Field(default_factory=PlantSettings)
    controller: ControllerSettings = Field(default_factory=ControllerSettings)
    design: Annotated[SerializeAsAny[Any], BeforeValidator(DESIGNS.parse)] = None

    @field_validator("design")
    @classmethod
    def _is_a_table(cls, design: Any) -> Any:
        if design is not None and not isinstance(design, Settings):
            raise ValueError("it should be a table")
        return design

    def to_toml(self) -> str:
        """Every key with its value, so that a later change of defaults cannot change this run."""
        table = self.model_dump(mode="json", exclude_none=True)
        return tomli_w.dumps(table | {"duration_s": self.duration_s})

    def plant_core(self) -> PlantCore:
        realtime, watchdog_ms = self.clock == "realtime", self.link.watchdog_ms
        session = Session(self.seed, self.duration_s, realtime, self.allow_unbalanced, watchdog_ms)
        return self.plant.build(session)

    def controller_core(self) -> "ControllerCore":
        from dbs_controller.core import ControllerCore  # it brings SciPy, which a plant can spare

        return ControllerCore(self.controller, self.allow_unbalanced, self.link.watchdog_ms)
