import json as json_module
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dbs_protocol.errors import InputError
from dbsloop.cli import options
from dbsloop.cli.tables import print_table
from dbsloop.validation.reproduce import PAPERS

_HEADER = "| Result | Paper | Ours | Criterion | Verdict |\n|---|---|---|---|---|\n"


def reproduce(
    paper: Annotated[str | None, Argument(help=f"{', '.join(PAPERS)}. By default all.")] = None,
    quick: Annotated[bool, Option("--quick", help="Coarser scans and fewer seeds.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Recompute the papers' tables and figures, and judge each claim by a stated criterion.

    Example: dbsloop reproduce zimet --quick
    """
    from dbs_protocol.settings import suggestion
    from dbsloop.runs.recording import folder
    from dbsloop.runs.recording.output import write_text
    from dbsloop.runs.report.page import render
    from dbsloop.studies.jobs import Pool
    from dbsloop.validation.reproduce.sheet import Sheet

    names = [name for name in PAPERS if paper is None or paper.lower().startswith(name)]
    if not names:
        known = f"{suggestion(str(paper), PAPERS)} The papers: {', '.join(PAPERS)}."
        raise InputError(f"Unknown paper '{paper}'.{known}")
    files = ["results.md", *(f"{name}.html" for name in names)]
    out = folder.claim(out, files) if out else folder.fresh(Path("runs"), "reproduce").absolute()
    results, text = {}, ""
    for name in names:
        print(PAPERS[name], file=sys.stderr)
        sheet = Sheet(Pool(workers, scheduler), quick)
        import_module(f"dbsloop.validation.reproduce.{name}").reproduce(sheet)
        rows = [
            (what, f"{ours}. The paper: {claimed} ({verdict}; criterion: {rule})" if rule else ours)
            for what, claimed, ours, rule, verdict in sheet.claims
        ]
        page = render(PAPERS[name], "quick mode" if quick else "in full", rows, sheet.plots)
        table = "".join(f"| {' | '.join(claim)} |\n" for claim in sheet.claims)
        text += f"\n## {PAPERS[name]}\n\n{_HEADER}{table}"
        with folder.writing_into(out):
            write_text(out / f"{name}.html", page)
            write_text(out / "results.md", text)
        results[name] = [claim._asdict() for claim in sheet.claims]
        if not json:
            print_table(results[name])
    print(json_module.dumps(results | {"out": str(out)}) if json else f"The plots are in {out}")
