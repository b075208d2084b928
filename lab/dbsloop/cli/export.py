import sys
from typing import Annotated, Literal

from typer import Option

from dbsloop.cli import options


def export(
    folder: options.Folder,
    format: Annotated[
        Literal["csv", "nwb", "fif", "svg", "pdf", "png"],
        Option(help="The data as CSV files, NWB or MNE's raw format; or each plot as a figure."),
    ] = "csv",
    stream: options.Stream = 0,
) -> None:
    """Write a run's data, or its figures, into its folder.

    Example: dbsloop export runs/first --format nwb
    """
    from dbsloop.runs.analysis.notes import flaws
    from dbsloop.runs.export.csv_files import export_csv
    from dbsloop.runs.export.mne_raw import export_fif
    from dbsloop.runs.export.nwb import export_nwb
    from dbsloop.runs.recording.records import run_folder
    from dbsloop.runs.report.paper import save
    from dbsloop.runs.report.whole import all_plots
    from dbsloop.runs.run import load

    write = {"csv": export_csv, "nwb": export_nwb, "fif": export_fif}.get(format)
    run, out = load(folder, stream), run_folder(folder)
    for flaw in flaws(run):
        print(flaw, file=sys.stderr)
    for path in write(run, out) if write else save(all_plots(run), out / "figures", format):
        print(path)
