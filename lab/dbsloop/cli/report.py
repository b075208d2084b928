import sys

from dbsloop.cli import options


def report(folder: options.Folder, stream: options.Stream = 0) -> None:
    """Make a run's summary and report again from its recording, even one that was cut short.

    Example: dbsloop report runs/first
    """
    from dbsloop.runs.analysis.notes import flaws
    from dbsloop.runs.recording.records import run_folder
    from dbsloop.runs.run import load
    from dbsloop.session.results import write_results

    run = load(folder, stream)
    for flaw in flaws(run):
        print(flaw, file=sys.stderr)
    print(write_results(run, run_folder(folder)))
