from typing import Annotated, Literal

from typer import Option

from dbsloop.cli import options


def export(
    folder: options.Folder,
    format: Annotated[Literal["csv"], Option(help="What to write.")] = "csv",
    stream: options.Stream = 0,
) -> None:
    """Write a run's samples, estimates and stimulation into its folder.

    Example: dbsloop export runs/first --format csv
    """
    from dbsloop.export import export_csv
    from dbsloop.recording.reader import load
    from dbsloop.recording.records import run_folder

    for path in export_csv(load(folder, stream), run_folder(folder)):
        print(path)
