"""The page around a set of plots."""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np

from dbsloop.runs.report.figure import Mark
from dbsloop.runs.report.plots import Plot

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; margin: 2rem auto;
       max-width: 72rem; padding: 0 1rem; }
h1 { font-size: 1.4rem; margin: 0; }
h2 { font-size: 1.15rem; margin: 2rem 0 0.5rem; }
.lead { font-size: 1.25rem; padding: 0.7rem 1rem; background: #eef3f9; }
header p, footer { color: #5b6776; margin: 0.2rem 0 1rem; }
table { border-collapse: collapse; margin-bottom: 1.5rem; }
th { text-align: left; vertical-align: top; padding: 0.1rem 1.5rem 0.1rem 0; white-space: nowrap; }
.grid { margin-top: 1rem; display: block; overflow-x: auto; font-variant-numeric: tabular-nums; }
.grid td { padding: 0.1rem 1.5rem 0.1rem 0; white-space: nowrap; border-top: 1px solid #e3e7ec; }
main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 1.2rem 1.5rem; }
figure { margin: 0; }
figcaption { font-weight: 600; }
.wide { grid-column: 1 / -1; }
footer { margin-top: 2rem; font-size: 0.85rem; }
@media (max-width: 50rem) { figure { grid-column: 1 / -1; } }
"""


def render(
    title: str,
    subtitle: str,
    rows: Sequence[tuple[str, str]],
    plots: Sequence[Plot],
    records: Sequence[Mapping[str, Any]] = (),
) -> str:
    """All text is escaped here, and no name from a user's file goes into the plots themselves."""
    return document(title, header(title, subtitle) + facts(rows) + grid(records) + figures(plots))


def header(title: str, subtitle: str, lead: str = "") -> str:
    answer = f'<p class="lead">{escape(lead)}</p>' if lead else ""
    return f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>{answer}"


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def facts(rows: Sequence[tuple[str, str]]) -> str:
    lines = "".join(f"<tr><th>{escape(label)}<td>{escape(text)}" for label, text in rows)
    return f"<table>{lines}</table>"


def grid(records: Sequence[Mapping[str, Any]]) -> str:
    """A table whose header is the first record's keys."""
    if not records:
        return ""
    lines = ["".join(f"<th>{escape(key)}" for key in records[0])]
    lines += ["".join(map(_cell, record.values())) for record in records]
    return f'<table class="grid"><tr>{"<tr>".join(lines)}</table>'


def _cell(value: Any) -> str:
    text = "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
    return f"<td>{escape(text)}"


def figures(plots: Sequence[Plot]) -> str:
    framed = "".join(
        f'<figure class="{"wide" if plot.wide else ""}">'
        f"<figcaption>{escape(plot.caption)}</figcaption><div></div></figure>"
        for plot in plots
    )
    described = [
        vars(plot.figure) | {"marks": list(map(_packed, plot.figure.marks))} for plot in plots
    ]
    data = json.dumps(described, default=float).replace("<", "\\u003c")
    places = 'document.currentScript.previousElementSibling.querySelectorAll("figure > div")'
    return f"<main>{framed}</main><script>draw({data}, {places});</script>"


def _packed(mark: Mark) -> Mark:
    def column(value: Any) -> Any:
        if np.ndim(value) == 0:
            return value
        return {"base64": b64encode(np.asarray(value, "<f8").tobytes()).decode()}

    return mark._replace(data={key: column(value) for key, value in mark.data.items()})


def document(title: str, body: str) -> str:
    # Only Bokeh's scripts are used, and not its Python, which takes a second to load.
    bokeh = Path(distribution("bokeh").locate_file("bokeh/server/static/js"))  # type: ignore[arg-type]
    paths = bokeh / "bokeh.min.js", bokeh / "bokeh-api.min.js", Path(__file__).with_name("draw.js")
    scripts = "".join(f"<script>{path.read_text(encoding='utf-8')}</script>" for path in paths)
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style>{scripts}</head><body>{body}"
        "<footer>Made by dbsloop, which is research software and not a medical device.</footer>"
        "</body></html>"
    )
