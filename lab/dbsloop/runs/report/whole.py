"""A run's report: one HTML file that needs no network."""

from pathlib import Path

from dbsloop.runs.analysis.wording import describe
from dbsloop.runs.recording import REPORT_FILE
from dbsloop.runs.report import dynamics, signal, timing
from dbsloop.runs.report.page import render
from dbsloop.runs.run import Run

# Each makes its plots, or none where it does not apply to the run.
_PANELS = (
    signal.overview,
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


def write_report(run: Run, folder: Path) -> Path:
    config = run.config
    subtitle = (
        f"{run.device['name']} at {run.rate_hz:g} Hz · {config['controller']['strategy']['kind']}"
        f" · {config['clock']} clock · seed {config['seed']}"
        f" · {run.summary['date'][:10]} · dbsloop {run.version}"
    )
    plots = [plot for panel in _PANELS for plot in panel(run)]
    path = folder / REPORT_FILE
    page = render(config["description"] or folder.name, subtitle, describe(run.summary), plots)
    path.write_text(page, encoding="utf-8")
    return path
