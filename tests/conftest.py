import os

import hypothesis
import pytest

import dststore
from dststore.storage.layout import MAGIC
from tests import windows
from tests.platforms import IS_WINDOWS

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")

BUILD = "compiled" if dststore.COMPILED else "source"


def pytest_configure():
    if IS_WINDOWS:
        windows.mend_stat()
    expected = os.environ.get("DSTSTORE_BUILD", BUILD)
    if expected != BUILD:
        raise pytest.UsageError(f"expected the {expected} build, got {BUILD}: {dststore.__file__}")


def pytest_ignore_collect(collection_path):
    return True if IS_WINDOWS and windows.lacks_all_of(collection_path) else None


def pytest_collection_modifyitems(items):
    for item in items if IS_WINDOWS else ():
        if lacking := windows.lack_for(item.nodeid):
            item.add_marker(pytest.mark.skip(f"Windows lacks {lacking}"))


def pytest_report_header():
    return f"dststore: {BUILD} build in {os.path.dirname(dststore.__file__)}"


@pytest.fixture(autouse=True, scope="session")
def keep_out_of_the_home(tmp_path_factory):
    """No test, and no process that one starts, reads or makes the user's own secret."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        patch.setenv("DSTSTORE_COMPILE", "skip")  # The source build is tested on purpose.
        if IS_WINDOWS:  # There gevent says so of each pause under a millisecond.
            patch.setenv("PYTHONWARNINGS", "ignore:libuv only supports")
        patch.delenv("DSTSTORE_SECRET", raising=False)
        yield


@pytest.fixture(autouse=True)
def check_every_store(request, tmp_path):
    """After each test, every store that it left in its folder must pass `check`."""
    yield
    if request.node.get_closest_marker("leaves_damage"):
        return
    for path in tmp_path.rglob("*"):
        if is_store(path):
            with dststore.open(path, "r") as store:
                assert store.check() == [], path


def is_store(path):
    if not path.is_file() or path.name.endswith(".dststore-draft") or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store.db"


@pytest.fixture(params=dststore.INDEXES)
def index(request):
    return request.param


@pytest.fixture
def db(path):
    with dststore.open(path) as store:
        yield store


@pytest.fixture
def any_db(path, index):
    """A new store of each index in turn."""
    with dststore.open(path, index=index) as store:
        yield store
