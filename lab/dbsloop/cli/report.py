import sys

from dbsloop.cli import options


def report(folder: options.Folder, stream: options.Stream = 0) -> None:
    """Make a run's summary and report again from its recording, even one that was cut short.

    Example: dbsloop report runs/first
    """
    from dbsloop.analysis.notes import flaws
    from dbsloop.recording.reader import load
    from dbsloop.recording.records import run_folder
    from dbsloop.runner import write_results

    run = load(folder, stream)
    for flaw in flaws(run):
        print(flaw, file=sys.stderr)
    print(write_results(run, run_folder(folder)))
