import sys
from typing import Annotated, Literal

from typer import Option

from dbsloop.cli import options


def export(
    folder: options.Folder,
    format: Annotated[
        Literal["csv", "nwb", "fif"], Option(help="CSV files, an NWB file, or MNE's raw format.")
    ] = "csv",
    stream: options.Stream = 0,
) -> None:
    """Write a run's samples, estimates and stimulation into its folder.

    Example: dbsloop export runs/first --format nwb
    """
    from dbsloop.runs.analysis.notes import flaws
    from dbsloop.runs.export.csv_files import export_csv
    from dbsloop.runs.export.mne_raw import export_fif
    from dbsloop.runs.export.nwb import export_nwb
    from dbsloop.runs.recording.records import run_folder
    from dbsloop.runs.run import load

    write = {"csv": export_csv, "nwb": export_nwb, "fif": export_fif}[format]
    run = load(folder, stream)
    for flaw in flaws(run):
        print(flaw, file=sys.stderr)
    for path in write(run, run_folder(folder)):
        print(path)
