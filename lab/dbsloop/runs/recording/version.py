"""Which dbsloop this is."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

import dbs_controller
import dbs_plant
import dbs_protocol


@cache
def this_version() -> str:
    """The release, and a digest of the loop's source: checkouts of one release can differ."""
    digest = hashlib.sha256()
    for package in (dbs_protocol, dbs_plant, dbs_controller):
        for path in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{version('dbsloop')}+{digest.hexdigest()[:8]}"
