"""What to design. This module is light to import, as every config may need it."""

from typing import Annotated, Literal

from pydantic import Field

from dbs_protocol.settings import Settings

_Scale = Annotated[float, Field(ge=1e-9, le=1e9)]


class DesyncDesign(Settings):
    """The stimulus that best pulls close phases apart (Zimet, Rajabi and Moehlis 2025)."""

    kind: Literal["desync"] = "desync"
    prc: str
    """`sinusoidal`, `sniper`, a model's kind, FILE.py:CLASS, a CSV file or a probing run."""
    beta: float = Field(ge=1e-9, allow_inf_nan=True)
    """How much pulling phases apart is worth, against energy (β). `inf` ignores the energy."""
    u_max: tuple[_Scale, ...] = ()
    """The caps on the input: a row of the table for each. With none, there is one uncapped row."""
    balanced: bool = True
    """Whether each waveform's net charge is zero."""
    phases: int = Field(default=32, ge=1, le=1024)
    """The number of starting phases in each row."""
    period: _Scale | None = None
    """In model time. It replaces the curve's own, and a CSV file with none needs it."""


class ShiftDesign(Settings):
    """The least energy that ends a cycle at a set time (Orieux, Guillamon and Huguet 2023)."""

    kind: Literal["shift"] = "shift"
    model: str
    """A model's kind, or FILE.py:CLASS."""
    duration: float = Field(ge=0.01, le=10)
    """The length that the cycle is to have, in natural periods."""
    alpha: float = Field(default=0.0, ge=0, le=1e9)
    """The cost of straying from the limit cycle, against energy (α)."""
    order: int = Field(default=0, ge=0, le=1)
    """0 takes the response on the cycle. 1 adds how it changes with the distance from it."""
    u_max: _Scale | None = None
    """The cap on the input."""
    balanced: bool = False
    """Whether the waveform's net charge is zero."""
