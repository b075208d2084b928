import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_sockets():
    """Keep the tests' plants apart from any that the user is running."""
    with tempfile.TemporaryDirectory(prefix="dbs") as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", folder)
        patch.setenv("XDG_CACHE_HOME", folder)
        patch.setattr(tempfile, "tempdir", folder)
        yield


@pytest.fixture
def recordings():
    default = Path(__file__).parents[2] / "shared" / "recordings"
    folder = Path(os.environ.get("DBSLOOP_RECORDINGS", default))
    if not folder.is_dir():
        pytest.skip("the real recordings are not part of the project, and are not beside it")
    return folder
