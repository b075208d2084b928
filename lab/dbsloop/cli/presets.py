import json
from typing import Annotated

from typer import Argument


def presets(
    name: Annotated[str | None, Argument(help="Print this preset with every key.")] = None,
) -> None:
    """List the presets, or print one as the start of a config of your own.

    Example: dbsloop presets rossler > mine.toml
    """
    from dbsloop import config

    if name:
        print(config.load_config(name).to_toml(), end="")
        return
    for preset in config.presets():
        print(f"{preset:<27} {config.load_config(preset).description}")


def schema() -> None:
    """Print the config's JSON Schema, from which an editor completes and checks keys.

    Example: dbsloop schema > dbsloop.schema.json
    """
    from dbsloop.config.json_schema import json_schema

    print(json.dumps(json_schema(), indent=1))
