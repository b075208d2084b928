import sys
from typing import Annotated

from typer import Option

from dbsloop.cli import options

_CHANNEL = "NAME|INDEX"


def replay(
    file: options.File,
    channel: Annotated[
        str | None, Option(metavar=_CHANNEL, help="Counted from 0. By default the first signal.")
    ] = None,
    reference: Annotated[
        str | None, Option(metavar=_CHANNEL, help="A channel to subtract.")
    ] = None,
    rate: options.Rate = None,
    band: Annotated[
        tuple[float, float] | None,
        Option(metavar="LO HI", help="The rhythm's band in Hz. By default it is found."),
    ] = None,
    calibrate: Annotated[
        float | None, Option(metavar="SECONDS", help="How long to learn before the first pulse.")
    ] = None,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    clock: options.ClockName = None,
    out: options.Out = None,
    watch: options.Watch = False,
    json: options.Json = False,
) -> None:
    """Stream a recording through the loop, and give pulses locked to its rhythm.

    Example: dbsloop replay lfp.vhdr --channel LFP_1 --reference LFP_2 --band 13.5 22.5
    """
    from dbsloop.cli.conduct import conduct
    from dbsloop.config.replay import replay_config

    changes = options.overrides(
        sets, seed=seed, duration_s=duration, clock=clock, **{"controller.baseline_s": calibrate}
    )
    config, notes = replay_config(file, channel, reference, rate, band, changes)
    for note in notes:
        print(note, file=sys.stderr)
    conduct(config, "replay", out, json, watch=watch)
