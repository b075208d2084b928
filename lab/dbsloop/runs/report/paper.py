"""Draws what figure.py describes with Matplotlib, for notebooks and for print."""

import io
import textwrap
from collections.abc import Iterable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from dbs_protocol.errors import missing_extra
from dbsloop.runs.recording.folder import writing_into
from dbsloop.runs.recording.output import make_subfolder, replacing
from dbsloop.runs.report.figure import Figure, Mark
from dbsloop.runs.report.plots import INK, Plot

# In inches: a journal's page, and a little over its column. The page's pixels become this many.
_WIDE_IN, _NARROW_IN, _PIXELS_AN_INCH = 7.2, 4.2, 115
# For the title, the legend and the labels.
_MARGIN_IN, _TITLE_LETTERS_AN_INCH = 0.7, 14
_POINTS_A_PIXEL, _PRINT_DPI = 0.6, 300
_WORDS = {"line_width": "linewidth", "line_dash": "linestyle", "line_color": "color"}


def drawn(plot: Plot, ax: Any = None) -> Any:
    """Draw the plot with Matplotlib, without touching pyplot or its settings."""
    described = plot.figure
    width_in = _WIDE_IN if plot.wide else _NARROW_IN
    if ax is None:
        size = width_in, described.height / _PIXELS_AN_INCH + _MARGIN_IN
        ax = _blank(size).add_subplot()
    right = ax.twinx() if described.right else None
    for mark in described.marks:
        _add(right if mark.style.get("right") else ax, mark)
    _frame(ax, described)
    if right and described.right:
        right.set_ylabel(described.right[0], fontsize="small")
        right.set_ylim(*described.right[1])
        right.tick_params(labelsize="small")
        right.spines["top"].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        options = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "ncols": 4}
        look = {"frameon": False, "fontsize": "x-small", "columnspacing": 1, "handlelength": 1.2}
        ax.legend(entries.values(), entries, **options, **look)
    title = textwrap.fill(plot.caption, round(_TITLE_LETTERS_AN_INCH * width_in))
    ax.set_title(title, loc="left", fontsize="small", pad=16 if entries else 6, parse_math=False)
    return ax.figure


def save(plots: Iterable[Plot], folder: Path, suffix: str) -> list[Path]:
    paths = []
    with writing_into(folder):
        for plot in plots:
            figure = drawn(plot)
            make_subfolder(folder)
            paths.append(folder / f"{plot.name}.{suffix}")
            # Journals ask for text that is text, in fonts of type 42.
            fonts = {"pdf.fonttype": 42, "svg.fonttype": "none"}
            with import_module("matplotlib").rc_context(fonts), replacing(paths[-1]) as temporary:
                figure.savefig(temporary, dpi=_PRINT_DPI)
    return paths


def png(figure: Any) -> bytes:
    figure.savefig(content := io.BytesIO(), format="png", dpi=_PIXELS_AN_INCH)
    return content.getvalue()


def _blank(size: tuple[float, float]) -> Any:
    try:
        from matplotlib.figure import Figure as Plain
    except ImportError:
        raise missing_extra("matplotlib", "A figure") from None
    figure: Any = Plain(size, layout="constrained")
    # A notebook shows a plain figure only once pyplot has been used.
    figure._repr_png_ = partial(png, figure)
    return figure


def _add(ax: Any, mark: Mark) -> None:
    kind, data, given = mark
    style = {_WORDS.get(k, k): v for k, v in given.items() if k in (*_WORDS, "color", "alpha")}
    style["linewidth"] = _POINTS_A_PIXEL * style.get("linewidth", 1)
    style |= {"label": given["legend_label"]} if "legend_label" in given else {}
    filled, values = style | {"linewidth": 0}, [np.atleast_1d(each) for each in data.values()]
    match kind:
        case "line":
            ax.plot(*values, **style)
        case "scatter":
            marker = given.get("marker", "o")
            area = (_POINTS_A_PIXEL * given.get("size", 4)) ** 2
            ax.scatter(*values, area, marker=marker, **filled if marker == "o" else style)
        case "text":
            ax.text(
                values[0][0], values[1][0], given["text"], ha="center", va="center", size="x-small"
            )
            ax.update_datalim(np.transpose(values))
        case "quad":
            ax.bar(data["left"], data["top"], data["right"] - data["left"], align="edge", **filled)
        case "segment":
            x0, y0, x1, y1 = np.broadcast_arrays(*values)
            gaps = np.full(len(x0), np.nan)
            ax.plot(np.ravel([x0, x1, gaps], "F"), np.ravel([y0, y1, gaps], "F"), **style)
        case "varea":
            ax.fill_between(*values, **filled)
        case "patch":
            ax.fill(*values, **filled)
        case "vstrip":
            for start, end in zip(*values, strict=True):
                ax.axvspan(start, end, **filled)
        case "rule":
            draw = ax.axvline if given["dimension"] == "height" else ax.axhline
            draw(data["location"], **{"color": INK, "linestyle": "dashed"} | style)
        case "image":
            left, bottom, width, height = given["box"]
            shown = ax.imshow(
                data["values"],
                given["palette"].lower(),
                "log" if given.get("log") else "linear",
                vmin=given["low"],
                vmax=given["high"],
                extent=(left, left + width, bottom, bottom + height),
                origin="lower",
                aspect="auto",
            )
            ax.figure.colorbar(shown, ax=ax).ax.tick_params(labelsize="small")


def _frame(ax: Any, described: Figure) -> None:
    ax.set(xscale=described.x_scale, yscale=described.y_scale)
    ax.autoscale_view()
    limits = [
        [old if new is None else new for old, new in zip(*pair, strict=True)]
        for pair in ((ax.get_xlim(), described.x_range), (ax.get_ylim(), described.y_range))
    ]
    if names := described.x_names:
        ax.set_xticks(range(len(names)), names, parse_math=False)
        limits[0] = [-0.5, len(names) - 0.5]
    for axis, ticks in (ax.xaxis, described.x_ticks), (ax.yaxis, described.y_ticks):
        if ticks:
            axis.set_ticks(ticks, [f"{each:g}" for each in ticks])
            axis.set_ticks([], minor=True)
    if described.y_percent:
        ax.yaxis.set_major_formatter("{x:+.0%}")
    ax.set(xlim=limits[0], ylim=limits[1])
    ax.set_xlabel(described.x_label, fontsize="small")
    ax.set_ylabel(described.y_label, fontsize="small", parse_math=False)
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
    if described.bare:
        ax.set_aspect("equal")
        ax.set_axis_off()
