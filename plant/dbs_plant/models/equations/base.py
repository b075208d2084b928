"""What an oscillator's equations look like."""

from collections.abc import Callable
from typing import Any, ClassVar

from dbs_protocol.settings import Settings

Values = tuple[Any, ...]


class Equations(Settings):
    """The settings are the parameters. Time is in ms, and phase 0 is the first variable's peak.

    `field(state, parameters, u)` gives the derivatives as a tuple. It is plain arithmetic under
    `dbs_plant.shared`, so that it can be compiled and can also be called on arrays. The input `u`
    must enter it linearly.
    """

    kind: str

    variables: ClassVar[tuple[str, ...]]
    start: ClassVar[tuple[float, ...]]
    """A state from which the limit cycle is reached."""
    field: ClassVar[Callable[[Values, Values, Any], Values]]

    @property
    def parameters(self) -> tuple[float, ...]:
        """In the order of the class's fields."""
        return tuple(float(value) for name, value in self if name != "kind") or (0.0,)
