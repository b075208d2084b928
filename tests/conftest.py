import gc
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import launcher

pytest_plugins = ["support.missing"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    # Before numpy loads: its idle threads spin, on cores that the other workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Workers share a launcher. A pytest inside a network namespace has its own, in there too.
    if not hasattr(config, "workerinput"):
        stack = ExitStack()
        stack.enter_context(launcher.serving())
        config.add_cleanup(stack.close)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk through every library


@pytest.fixture(scope="session", autouse=True)
def forked_sides():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dbsloop.session.processes.Popen", launcher.Fork)
        yield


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


@pytest.fixture(
    params=[True, pytest.param(False, marks=pytest.mark.long)], ids=["direct", "zeromq"]
)
def direct(request):
    """`link.direct`, for a test that must hold on both paths."""
    return request.param


@pytest.fixture
def browser(tmp_path):
    from selenium import webdriver

    from support.missing import need_programs

    need_programs("the pages", "chromium", "chromedriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync no-proxy-server window-size=1200,1150"
    for flag in (*flags.split(), f"user-data-dir={tmp_path / 'profile'}"):
        options.add_argument(f"--{flag}")
    # Nothing but the page's own server can be reached, so it must work offline.
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
