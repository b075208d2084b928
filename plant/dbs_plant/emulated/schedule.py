"""Settings of the model that change during a run."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, ValidationError

from dbs_plant.models.base import Model, ModelSettings
from dbs_protocol.errors import InputError
from dbs_protocol.settings import suggestion

_INTERVAL_S = 0.005


def _in_order(points: Sequence[tuple[float, float]]) -> Sequence[tuple[float, float]]:
    if sorted(times := [time_s for time_s, _ in points]) != times:
        raise ValueError("the times must not go back")
    return points


Points = Annotated[tuple[tuple[float, float], ...], Field(min_length=1), AfterValidator(_in_order)]


def _changed(settings: Any, key: str, value: float) -> Any:
    name, _, inner = key.partition(".")
    changed = _changed(getattr(settings, name), inner, value) if inner else value
    return settings.model_copy(update={name: changed})


class Schedule:
    def __init__(self, points: Mapping[str, Points], settings: ModelSettings, model: Model) -> None:
        for key, each in points.items():
            if key not in model.tunable:
                raise InputError(
                    f"plant.schedule cannot change '{key}'.{suggestion(key, model.tunable)} "
                    f"This model allows: {', '.join(model.tunable) or 'nothing'}."
                )
            for _, value in each:
                try:
                    type(settings).model_validate(_changed(settings, key, value).model_dump())
                except ValidationError as error:
                    problem = error.errors()[0]["msg"].removeprefix("Input ")
                    raise InputError(f"plant.schedule.{key} {problem}; it is {value:g}.") from None
        self._curves = {key: np.array(each).T.copy() for key, each in points.items()}
        self._settings, self._model = settings, model
        self._values: dict[str, float] = {}
        self._next_s = 0.0

    def apply(self, time_s: float) -> None:
        if time_s < self._next_s:
            return
        self._next_s = time_s + _INTERVAL_S - 1e-9
        values = {
            key: float(np.interp(time_s, times_s, levels))
            for key, (times_s, levels) in self._curves.items()
            if time_s >= times_s[0]
        }
        if values != self._values:
            self._values, settings = values, self._settings
            for key, value in values.items():
                settings = _changed(settings, key, value)
            self._model.retune(settings)
