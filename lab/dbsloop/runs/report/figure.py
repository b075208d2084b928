"""A plot as plain data. draw.js draws it on a page, and paper.py with Matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

Scale = Literal["linear", "log"]
Range = tuple[float | None, float | None]
"""An end that is None follows the data."""


class Mark(NamedTuple):
    kind: str
    data: dict[str, Any]
    """Numbers or arrays of them; or, where the style names a live `source`, its columns' names."""
    style: dict[str, Any]
    """Bokeh's properties, such as `color`, `alpha`, `line_width`, `size` and `legend_label`."""


@dataclass
class Figure:
    x_label: str
    y_label: str
    height: int = 260
    x_range: Range = (None, None)
    y_range: Range = (None, None)
    x_scale: Scale = "linear"
    y_scale: Scale = "linear"
    x_ticks: Sequence[float] = ()
    y_ticks: Sequence[float] = ()
    x_names: Sequence[str] = ()
    """Categories, which stand at 0, 1 and so on."""
    y_percent: bool = False
    linked: bool = False
    """All such figures of a page zoom together in x."""
    bare: bool = False
    """Whether the axes are hidden and have equal scales."""
    right: tuple[str, Range] | None = None
    """The label and the range of a second axis, for marks with `right=True`."""
    marks: list[Mark] = field(default_factory=list)

    def line(self, x: Any, y: Any, **style: Any) -> None:
        self._add("line", style, x=x, y=y)

    def scatter(self, x: Any, y: Any, **style: Any) -> None:
        self._add("scatter", style, x=x, y=y)

    def text(self, x: Any, y: Any, text: str) -> None:
        self._add("text", {"text": text}, x=x, y=y)

    def bars(self, left: Any, right: Any, top: Any, **style: Any) -> None:
        self._add("quad", style, left=left, right=right, top=top, bottom=0)

    def segment(self, x0: Any, y0: Any, x1: Any, y1: Any, **style: Any) -> None:
        self._add("segment", style, x0=x0, y0=y0, x1=x1, y1=y1)

    def band(self, x: Any, low: Any, high: Any, **style: Any) -> None:
        self._add("varea", style, x=x, y1=low, y2=high)

    def patch(self, x: Any, y: Any, **style: Any) -> None:
        self._add("patch", style, x=x, y=y)

    def shade(self, starts: Any, ends: Any, **style: Any) -> None:
        self._add("vstrip", style | {"level": "underlay"}, x0=starts, x1=ends)

    def rule(self, x: float | None = None, y: float | None = None, **style: Any) -> None:
        """A line across the whole plot, dashed by default. It does not widen the axes."""
        for dimension, location in ("height", x), ("width", y):
            if location is not None:
                self._add("rule", style | {"dimension": dimension}, location=location)

    def image(self, rows: Any, box: Sequence[float], **colours: Any) -> None:
        """`box` is left, bottom, width and height. `colours` has `palette`, `low`, `high` and
        perhaps `log`."""
        style = colours | {"box": list(map(float, box)), "shape": rows.shape}
        self._add("image", style, values=rows)

    def _add(self, kind: str, style: Mapping[str, Any], **data: Any) -> None:
        self.marks.append(Mark(kind, data, dict(style)))
