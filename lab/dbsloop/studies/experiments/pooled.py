"""The blocks of several runs. Each is still compared only with those of its own repeat."""

from collections.abc import Sequence
from pathlib import Path

from dbs_protocol.errors import InputError
from dbsloop.runs.analysis.about import about
from dbsloop.runs.analysis.measured import measured
from dbsloop.runs.analysis.notes import flaws
from dbsloop.runs.analysis.summary import rows_of_blocks
from dbsloop.runs.recording.records import run_folder
from dbsloop.runs.run import load
from dbsloop.studies.experiments.study import Gathered


def gather(paths: Sequence[Path]) -> Gathered:
    folders = [run_folder(path).resolve() for path in paths]
    if len(set(folders)) < len(folders):
        raise InputError("A run is named twice, which would count its blocks twice.")
    rows, facts, configs = [], [], []
    for number, folder in enumerate(folders, 1):
        run = load(folder)
        if not run.blocks:
            raise InputError(f"{folder} is no experiment's: it has no blocks.")
        rows += [{"run": number} | row for row in rows_of_blocks(run, measured(run))]
        told = about(run)
        whose = (f"{key} {told[key]}" for key in ("subject", "session") if told[key])
        facts.append((f"Run {number}", ", ".join([folder.name, *whose])))
        facts += [("Source", told["source"]), ("Stimulator", told["stimulator"])]
        facts += [("Note", f"Run {number}: {flaw}") for flaw in flaws(run)]
        configs.append(run.config)
    first = configs[0]
    if any(each.get("subject") != first.get("subject") for each in configs):
        facts.append(("Note", "The runs are of different subjects, whose best phases may differ."))
    if any(each["controller"]["strategy"] != first["controller"]["strategy"] for each in configs):
        facts.append(("Note", "The runs' strategies differ. Conditions are matched by name alone."))
    scans = (
        each
        for each in configs
        if any(one.keys() & {"phases", "phase_deg"} for one in each["experiment"]["conditions"])
    )
    title = (
        f"{len(folders)} experiments as one" if folders[1:] else f"The experiment {folders[0].name}"
    )
    return Gathered(title, list(dict.fromkeys(facts)), rows, next(scans, None))
