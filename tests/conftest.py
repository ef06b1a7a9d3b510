import gc
import os
import signal

import pytest
from hypothesis import settings

from nashmesh_core.service.system import ONE_THREAD
from tests.support.browser import find_browser
from tests.support.command import kill_descendants

os.environ.update(
    ONE_THREAD
)  # before numpy loads, since spare threads would spin on the other core

_OF_THE_DESKTOP = "BROWSER DISPLAY WAYLAND_DISPLAY MPLBACKEND"
_OF_THE_TERMINAL = "COLUMNS LINES FORCE_COLOR NO_COLOR PY_COLORS TTY_COMPATIBLE GITHUB_ACTIONS"
_HAS_FAILED = pytest.StashKey[bool]()

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--require-tools",
        action="store_true",
        help="Fail, and do not skip, a test whose Docker, Compose or browser is missing.",
    )


def pytest_configure():
    """Gives the tests' processes the same start, whoever started pytest and however."""
    for name in f"{_OF_THE_DESKTOP} {_OF_THE_TERMINAL}".split():
        os.environ.pop(name, None)
    os.environ["MPLBACKEND"] = "agg"
    # A background job inherits SIGINT as ignored, and nohup does so for SIGHUP. A child would too,
    # whereas a handler is not passed on.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if os.name == "posix":
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            signal.signal(signal.SIGHUP, lambda *_: None)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all that needs Docker, and first, so that each image is built once."""
    items.sort(key=lambda item: item.get_closest_marker("containers") is None)
    for item in items:
        if item.get_closest_marker("containers"):
            item.add_marker(pytest.mark.xdist_group("docker"))


def pytest_collection_finish():
    gc.freeze()  # or else every full collection walks all the loaded libraries
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A test that fails leaves no process, once its fixtures have had their turn to end them."""
    report = yield
    item.stash[_HAS_FAILED] = item.stash.get(_HAS_FAILED, False) or report.failed
    if report.when == "teardown" and item.stash[_HAS_FAILED]:
        kill_descendants()
    return report


@pytest.fixture(scope="session")
def lacking(request):
    """Is called with the reason why a tool that the test needs is missing."""
    return pytest.fail if request.config.getoption("--require-tools") else pytest.skip


@pytest.fixture(scope="session")
def browser(lacking):
    if not find_browser():
        lacking("Chromium is not installed")


@pytest.fixture
def launch(tmp_path):
    from tests.support.harness import Launcher

    with Launcher(tmp_path) as launcher:
        yield launcher


@pytest.fixture
def brief_searches(monkeypatch):
    """For tests that are not about the final check. In this process, it takes its fewest samples
    and no more, as it does in a large game."""
    monkeypatch.setattr("nashmesh.optimality.search._SAMPLES_IN_ALL", 0)


@pytest.fixture
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
