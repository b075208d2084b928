from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Option, Typer

from dbs_protocol.errors import InputError
from dbsloop.cli import options
from dbsloop.cli.tables import conclude

if TYPE_CHECKING:
    from dbsloop.design.pages import Page

design = Typer(help="Design stimuli offline.", no_args_is_help=True, rich_markup_mode=None)

ModelName = Annotated[
    str, Option(metavar="NAME|FILE.py:CLASS", help="A model's kind, or your own equations.")
]
Balanced = Annotated[bool, Option("--balanced/--unbalanced", help="Whether the net charge is 0.")]
_Settings = TypeVar("_Settings")
_PRC_FILE, _TABLE_FILE = "prc.csv", "table.json"


@design.command()
def reduce(model: ModelName, out: options.Out = None, json: options.Json = False) -> None:
    """Find a model's limit cycle and response curves, and test its controllability.

    Example: dbsloop design reduce --model inhibitory
    """
    from dbsloop.design.pages import reduction_page
    from dbsloop.design.reduction import reduce_model

    out = _claim(out, _PRC_FILE)
    with _working("Reducing"):
        found = reduce_model(model)
        page = reduction_page(found)
    _finish(page, model, out, "reduce", _PRC_FILE, found.write_csv, json)


@design.command()
def desync(
    prc: Annotated[
        str,
        Option(metavar="NAME|FILE", help="sinusoidal, sniper, a model, a CSV file or a run."),
    ],
    beta: Annotated[
        float, Option(metavar="B", help="The worth of divergence. inf is bang-bang control.")
    ],
    u_max: Annotated[
        list[float] | None, Option(metavar="U", help="A cap on the input. May be repeated.")
    ] = None,
    balanced: Balanced = True,
    period: Annotated[float | None, Option(metavar="T", help="In place of the curve's.")] = None,
    phases: Annotated[int, Option(metavar="N", help="Starting phases in the table.")] = 32,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Design the stimulus that best desynchronizes (Zimet et al. 2025).

    Example: dbsloop design desync --prc reduced-hh --beta 9 --u-max 1.5
    """
    from dbsloop.design.desync import design_desync
    from dbsloop.design.pages import desync_page
    from dbsloop.design.settings import DesyncDesign

    settings = _checked(
        DesyncDesign,
        prc=prc,
        beta=beta,
        u_max=u_max or (),
        balanced=balanced,
        period=period,
        phases=phases,
    )
    out = _claim(out, _TABLE_FILE)
    found = design_desync(settings)
    with _working("Checking"):
        page = desync_page(found)
    _finish(page, f"{prc}, β = {beta:g}", out, "desync", _TABLE_FILE, found.table.write, json)


@design.command()
def shift(
    model: ModelName,
    duration: Annotated[
        float, Option(metavar="PERIODS", help="Of the controlled cycle. Under 1 is an advance.")
    ],
    alpha: Annotated[float, Option(metavar="A", help="The cost of leaving the cycle.")] = 0.0,
    order: Annotated[int, Option(metavar="0|1", help="Of the response curves, in σ.")] = 0,
    u_max: Annotated[float | None, Option(metavar="U", help="A cap on the input.")] = None,
    balanced: Balanced = False,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Design the stimulus that shifts the phase with the least energy (Orieux et al. 2023).

    Example: dbsloop design shift --model inhibitory --duration 0.8
    """
    from dbsloop.design.pages import shift_page
    from dbsloop.design.settings import ShiftDesign
    from dbsloop.design.shift import design_shift

    settings = _checked(
        ShiftDesign,
        model=model,
        duration=duration,
        alpha=alpha,
        order=order,
        u_max=u_max,
        balanced=balanced,
    )
    out = _claim(out, _TABLE_FILE)
    with _working("Designing"):
        found = design_shift(settings)
        page = shift_page(found)
    subtitle = f"{model}, α = {alpha:g}, order {order}"
    _finish(page, subtitle, out, "shift", _TABLE_FILE, found.table.write, json)


def _checked(settings: Callable[..., _Settings], **values: Any) -> _Settings:
    from pydantic import ValidationError

    try:
        return settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(first["loc"][0]).replace("_", "-")
        raise InputError(f"--{flag} {first['input']}: {first['msg']}.") from None


def _claim(out: Path | None, name: str) -> Path | None:
    """Before the work, so that a folder that is taken costs no wait."""
    from dbsloop.runs.recording import REPORT_FILE, folder

    return folder.claim(out, (REPORT_FILE, name)) if out else None


@contextmanager
def _working(label: str) -> Iterator[None]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        progress.add_task(label, total=None)
        yield


def _finish(
    page: "Page",
    subtitle: str,
    out: Path | None,
    command: str,
    name: str,
    write: Callable[[Path], None],
    as_json: bool,
) -> None:
    from dbsloop.runs.recording import REPORT_FILE, folder
    from dbsloop.runs.recording.output import replacing, write_text
    from dbsloop.runs.report.page import render

    out = (out or folder.fresh(Path("runs"), f"design-{command}")).absolute()
    with folder.writing_into(out):
        with replacing(out / name) as temporary:
            write(temporary)
        html = render(page.title, subtitle, page.lines, page.plots)
        write_text(out / REPORT_FILE, html)
    lines = [*page.lines, ("Written", str(out / name))]
    conclude(page.figures, lines, out / REPORT_FILE, as_json)
