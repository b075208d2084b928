"""A run's report: one HTML file that needs no network."""

from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from html import escape
from pathlib import Path

from dbs_protocol.errors import InputError
from dbsloop.runs.analysis.analysed import Analysed
from dbsloop.runs.analysis.experiment.blocks import Row
from dbsloop.runs.analysis.measured import measured
from dbsloop.runs.analysis.summary import rows_of_blocks
from dbsloop.runs.analysis.wording import describe
from dbsloop.runs.recording import REPORT_FILE
from dbsloop.runs.recording.output import write_text
from dbsloop.runs.report import dynamics, experiment, outcome, signal, timing
from dbsloop.runs.report.page import document, facts, figures, header, heading
from dbsloop.runs.report.paper import drawn, png
from dbsloop.runs.report.plots import Plot

_LEFT = '<{} style="text-align: left">'
# Each makes its plots, or none where it does not apply to the run.
_PANELS = (
    signal.overview,
    outcome.amplitude,
    signal.before_and_after,
    dynamics.response,
    signal.stimulus,
    signal.spectra,
    dynamics.pulse_phase,
    dynamics.portrait,
    dynamics.phase_error,
    dynamics.units,
    dynamics.raster,
    dynamics.synchrony,
    dynamics.learning,
    timing.latency,
)


def run_plots(run: Analysed) -> list[Plot]:
    """The one that shows the run's own kind of result comes first."""
    plots = [plot for panel in _PANELS for plot in panel(run)]
    return sorted(plots, key=lambda plot: plot.name != "synchrony")


def all_plots(run: Analysed) -> list[Plot]:
    run, found = run.outline, run.summary["experiment"]
    first = experiment.plots(rows_of_blocks(run, measured(run)), found) if found else []
    return first + run_plots(run)


def card(run: Analysed) -> str:
    """For a notebook: the summary, and the leading plot where Matplotlib is there to draw it."""
    picture = ""
    with suppress(InputError):
        content = b64encode(png(drawn(all_plots(run)[0]))).decode()
        picture = f'<img alt="The leading plot" src="data:image/png;base64,{content}">'
    table = (
        facts(describe(run.summary))
        .replace("<th>", _LEFT.format("th"))
        .replace("<td>", _LEFT.format("td"))
    )
    return f"<div><b>{escape(run.summary['about']['title'])}</b>{table}{picture}</div>"


def write_report(run: Analysed, folder: Path, blocks: Sequence[Row]) -> Path:
    run = run.outline
    config, summary = run.config, run.summary
    title, (lead, *lines) = summary["about"]["title"], describe(summary)
    made = f"{summary['date'][:10]} · dbsloop {run.version}"
    subtitle = f"{config['clock']} clock · seed {config['seed']} · {made}"
    if found := summary["experiment"]:
        # Its answer leads, and what it was measured on follows at once.
        rig = [line for line in lines if line[0] in ("Source", "Stimulator")]
        body = header(title, subtitle, lead[1]) + facts(rig) + experiment.section(blocks, found)
        body += heading("The run") + facts([line for line in lines if line not in rig])
    else:
        body = header(title, subtitle, ": ".join(lead)) + facts(lines)
    path = folder / REPORT_FILE
    write_text(path, document(title, body + figures(run_plots(run))))
    return path
