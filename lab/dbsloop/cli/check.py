import json as json_module
import math
import sys
from typing import Annotated, Any

from typer import Exit, Option

from dbs_protocol.errors import DbsloopError, InputError
from dbsloop.cli import options
from dbsloop.cli.tables import print_table

_REHEARSED_S, _LONGEST_BASELINE_S = 15.0, 30.0


def check(
    config: options.ConfigName,
    duration: Annotated[
        float | None,
        Option(metavar="SECONDS", min=2, max=600, help="By default, 15 more than the baseline."),
    ] = None,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    json: options.Json = False,
) -> None:
    """Say whether a rig is ready, with no current.

    It listens to the source, opens the stimulator, and rehearses the controller on what it heard.

    Example: dbsloop check rig.toml
    """
    from dbsloop.config import load_config
    from dbsloop.validation.check.capture import capture
    from dbsloop.validation.check.verdict import judge

    if duration and not math.isfinite(duration):
        raise InputError("--duration takes a number of seconds.")
    loaded = load_config(config, options.overrides(sets))
    seconds = duration or min(loaded.controller.baseline_s, _LONGEST_BASELINE_S) + _REHEARSED_S
    if not loaded.plant.emulated:
        print(f"Listening for {seconds:g} s. Nothing is stimulated.", file=sys.stderr)
    try:
        figures = judge(loaded, capture(loaded, seconds))
    except DbsloopError as error:
        raise type(error)(f"Not ready. {error}") from None
    print(json_module.dumps(figures)) if json else _show(figures)
    if not figures["ready"]:
        raise Exit(1)


def _show(figures: dict[str, Any]) -> None:
    if source := figures["source"]:
        print(
            "Source      {name}: {true_hz:.6g} Hz, of the {stated_hz:g} that it states\n"
            "Timing      chunks of {chunk_ms:.3g} ms, jitter {jitter_ms:.3g} ms, "
            "{lost_samples} samples lost in {seconds:.3g} s".format(**source)
        )
    stimulator = figures["stimulator"]
    kind = "it answers, and drives current" if stimulator["drives_current"] else "no current flows"
    limits = (
        "{max_amplitude_ma:g} mA, {max_phase_charge_nc:g} nC a phase, "
        "{max_charge_density_uc_cm2:g} µC/cm² on {contact_area_cm2:g} cm², {max_pulse_rate_hz:g} Hz"
    )
    print(f"Stimulator  {stimulator['stimulator']}: {kind}")
    print(f"Limits      {limits.format(**stimulator['limits'])}")
    if (error := figures["phase_error"]) and error["sd_deg"] is not None:
        text = "{mean_deg:.0f}° ± {sd_deg:.0f}° at {frequency_hz:.3g} Hz".format(**error)
        print(f"Phase error {text}, with a pulse in {error['pulsed_share']:.0%} of the cycles")
    if figures["channels"]:
        print()
        print_table(
            [
                {"Channel": name, "Unit": each["unit"], "Rhythms": each["found"]}
                | {"Artifacts": each["artifacts"]}
                for name, each in figures["channels"].items()
            ]
        )
    said = None
    for finding in sorted(figures["findings"], key=lambda each: each["blocks"]):
        if finding["text"] != said:
            print(f"{'Problem' if finding['blocks'] else 'Advice'}: {(said := finding['text'])}")
        if finding["change"]:
            print(f"    {finding['change']}")
    print("Ready." if figures["ready"] else "Not ready.")
