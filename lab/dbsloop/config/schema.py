"""The whole config, and the two cores that it describes."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal

import tomli_w
from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, field_validator

from dbs_controller.experiment.settings import Experiment
from dbs_controller.settings import ControllerSettings
from dbs_plant.core import PlantCore
from dbs_plant.rig import Session
from dbs_plant.settings import PlantSettings
from dbs_protocol.settings import Registry, Settings
from dbs_protocol.transport.link import LinkSettings
from dbsloop.config.monitor import MonitorSettings

if TYPE_CHECKING:
    from dbs_controller.core import ControllerCore

DESIGNS = Registry(
    "dbsloop.designs",
    "dbsloop.design",
    {
        "desync": "settings:DesyncDesign",
        "shift": "settings:ShiftDesign",
    },
)

Clock = Literal["realtime", "lockstep", "inline"]
# A subject's number, or a date, is as good as a name.
Text = Annotated[
    str, BeforeValidator(lambda each: each if isinstance(each, list | dict) else str(each))
]


class MarkerSettings(Settings):
    lsl_name: str | None = None
    """The name of a Lab Streaming Layer stream whose samples are recorded as markers."""
    wait_s: float = Field(default=5.0, gt=0, le=60)
    """How long to look for it at the start."""


class Config(Settings):
    version: Literal[1] = 1
    """Of the config's format."""
    description: str = ""
    """The title of the run's report, unless it is a preset's. It is not inherited."""
    subject: Text = ""
    """Who was recorded. It goes into the report and the exports, as do `session` and `notes`."""
    subject_species: str = Field(default="", pattern=r"^([A-Z][a-z]+ [a-z]+( [a-z]+)?)?$")
    """For NWB, in Latin, such as `Homo sapiens`."""
    subject_sex: Literal["F", "M", "O", "U"] = "U"
    """For the exports: female, male, other or unknown."""
    subject_age_years: float | None = Field(default=None, ge=0, le=150)
    """For NWB."""
    session: Text = ""
    """Which of that subject's sessions it is."""
    notes: Text = ""
    """Anything else to keep with the run."""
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
    experiment: Experiment = Experiment()
    markers: MarkerSettings = MarkerSettings()
    design: Annotated[SerializeAsAny[Any], BeforeValidator(DESIGNS.parse)] = None

    @field_validator("experiment")
    @classmethod
    def _can_be_given(cls, experiment: Experiment, fields: ValidationInfo) -> Experiment:
        if not experiment.conditions and experiment != Experiment():
            raise ValueError("it has no conditions. List some, or extend the preset phase-scan")
        if experiment.conditions and "controller" in fields.data:
            experiment.arms(fields.data["controller"].strategy)
        return experiment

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

    def for_another_device(self) -> "Config":
        """For a controller that runs alone. Its device may be anybody's, with limits of its own, so
        the controller also keeps each limit that this config sets for the stimulator."""
        stimulator, own = self.plant.stimulator, self.controller.limits
        both = own.stricter(stimulator.limits)
        kept = {name: value for name, value in both if name not in stimulator.unset_limits}
        controller = self.controller.model_copy(update={"limits": own.model_copy(update=kept)})
        return self.model_copy(update={"controller": controller})

    def plant_core(self) -> PlantCore:
        realtime, watchdog_ms = self.clock == "realtime", self.link.watchdog_ms
        session = Session(self.seed, self.duration_s, realtime, self.allow_unbalanced, watchdog_ms)
        return self.plant.build(session)

    def controller_core(self) -> "ControllerCore":
        from dbs_controller.core import ControllerCore  # it brings SciPy, which a plant can spare

        experiment = self.experiment if self.experiment.conditions else None
        if experiment and experiment.seed is None:
            experiment = experiment.model_copy(update={"seed": self.seed})
        watchdog_ms = self.link.watchdog_ms
        return ControllerCore(self.controller, self.allow_unbalanced, watchdog_ms, experiment)
