"""Gives a config the table that its `[design]` asks for, designing it on first use only."""

import hashlib
import sys
from importlib.metadata import version
from pathlib import Path

from dbs_controller.strategies.prc_lookup import PrcLookupSettings
from dbs_protocol.errors import InputError
from dbs_protocol.transport.registry import cache_dir
from dbsloop.config import Config
from dbsloop.runs.recording.output import replacing


def table_path(config: Config) -> Path | None:
    """Where the config's stimulus table is, if its strategy uses one."""
    strategy = config.controller.strategy
    if not isinstance(strategy, PrcLookupSettings):
        return None
    if strategy.path or config.design is None:
        return strategy.path
    recipe = f"{version('dbsloop')} {config.design.model_dump_json()}".encode()
    # The name of a user's file says nothing of what is in it now.
    named = config.design.prc if config.design.kind == "desync" else config.design.model
    source = Path(named.rpartition(":")[0] if ".py:" in named else named).expanduser()
    if source.exists():
        recipe += f"{source.resolve()} {source.stat().st_mtime_ns}".encode()
    cache = cache_dir()
    path = cache / f"table-{hashlib.sha256(recipe).hexdigest()[:16]}.json"
    if not path.exists():
        from dbsloop.design.tables import design_table  # its solvers are slow to import

        print(f"Designing the stimulus table, which is then kept in {cache}.", file=sys.stderr)
        table = design_table(config.design)
        try:
            cache.mkdir(parents=True, exist_ok=True)
            # Renamed when whole, as other runs may be looking for it.
            with replacing(path) as temporary:
                table.write(temporary)
        except OSError as error:
            raise InputError(
                f"Cannot write into {cache}: {error.strerror}. Set XDG_CACHE_HOME."
            ) from None
    return path


def with_table(config: Config, path: Path | None) -> Config:
    if path is None:
        return config
    strategy = config.controller.strategy.model_copy(update={"path": path})
    controller = config.controller.model_copy(update={"strategy": strategy})
    return config.model_copy(update={"controller": controller})
