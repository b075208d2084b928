"""A run's report: one HTML file that needs no network."""

from collections.abc import Sequence
from pathlib import Path

from dbsloop.runs.analysis.experiment.answer import answer
from dbsloop.runs.analysis.experiment.blocks import Row
from dbsloop.runs.analysis.wording import describe
from dbsloop.runs.recording import REPORT_FILE
from dbsloop.runs.report import dynamics, experiment, outcome, signal, timing
from dbsloop.runs.report.page import document, facts, figures, header, heading
from dbsloop.runs.run import Run

# Each makes its plots, or none where it does not apply to the run.
_PANELS = (
    signal.overview,
    outcome.amplitude,
    signal.before_and_after,
    dynamics.response,
    signal.stimulus,
    signal.spectra,
    dynamics.portrait,
    dynamics.pulse_phase,
    dynamics.phase_error,
    dynamics.units,
    dynamics.raster,
    dynamics.synchrony,
    dynamics.learning,
    timing.latency,
)


def write_report(run: Run, folder: Path, blocks: Sequence[Row]) -> Path:
    run = run.outline
    config, summary = run.config, run.summary
    title, lines = summary["about"]["title"], describe(summary)
    made = f"{summary['date'][:10]} · dbsloop {run.version}"
    subtitle = f"{config['clock']} clock · seed {config['seed']} · {made}"
    if found := summary["experiment"]:
        # Its answer leads, and what it was measured on follows at once.
        rig = [line for line in lines if line[0] in ("Source", "Stimulator")]
        body = (
            header(title, subtitle, answer(found)) + facts(rig) + experiment.section(blocks, found)
        )
        body += heading("The run") + facts([line for line in lines[1:] if line not in rig])
    else:
        body = header(title, subtitle) + facts(lines)
    body += figures([plot for panel in _PANELS for plot in panel(run)])
    path = folder / REPORT_FILE
    path.write_text(document(title, body), encoding="utf-8")
    return path
