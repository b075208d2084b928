from pathlib import Path

from dbsloop.cli import options


def run(
    config: options.ConfigName,
    sets: options.Sets = None,
    plugin: options.Plugins = None,
    seed: options.Seed = None,
    duration: options.Duration = None,
    clock: options.ClockName = None,
    out: options.Out = None,
    watch: options.Watch = False,
    json: options.Json = False,
) -> None:
    """Run a plant and a controller against each other, and record it.

    Example: dbsloop run vulnerable-phase --set plant.model.coupling=0.035 --clock inline
    """
    from dbsloop.cli.conduct import conduct
    from dbsloop.config import load_config

    changes = options.overrides(sets, seed=seed, duration_s=duration, clock=clock)
    conduct(load_config(config, changes), Path(config).stem, out, json, watch=watch)
