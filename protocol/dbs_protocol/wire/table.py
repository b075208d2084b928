"""A table of designed stimuli: what the lab writes and the controller looks up. It is JSON."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from dbs_protocol.errors import InputError
from dbs_protocol.safety.limits import Positive
from dbs_protocol.safety.waveform import MAX_SEGMENTS
from dbs_protocol.settings import Settings

VERSION = 1

# Balancing may split one piece in two.
Levels = Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_SEGMENTS - 1)]


class StimulusTable(Settings):
    """Times and inputs are in the units of the model that it was designed for."""

    format: Literal["dbsloop-stimulus-table"] = "dbsloop-stimulus-table"
    version: Literal[1] = 1
    design: dict[str, Any] = Field(default_factory=dict)
    """How it was made, for people."""
    period: Positive
    """Of the unstimulated rhythm."""
    duration: Positive
    """Of every waveform."""
    balanced: bool
    """Whether every waveform's levels add up to zero."""
    caps: tuple[Positive, ...] = Field(min_length=1)
    """The largest input of each row."""
    waveforms: tuple[Annotated[tuple[Levels, ...], Field(min_length=1)], ...]
    """A row for each cap. Entry k of n starts at phase 2πk/n, and is equal pieces of input."""

    @model_validator(mode="after")
    def _rows_match_caps(self) -> Self:
        if len(self.waveforms) != len(self.caps):
            raise ValueError("there must be one row of waveforms for each cap")
        return self

    def write(self, path: Path) -> None:
        path.write_text(self.model_dump_json() + "\n", encoding="utf-8")

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            content = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read the table {path}: {error.strerror}.") from None
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != "dbsloop-stimulus-table":
            raise InputError(f"{path} is not a stimulus table. `dbsloop design` writes them.")
        if isinstance(version := content.get("version"), int) and version > VERSION:
            raise InputError(f"{path} has version {version}. It needs a newer dbsloop.")
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise InputError(f"The table {path} is damaged at '{place}': {first['msg']}.") from None
