import gc
import io
import os
import pickle
import shutil
from pathlib import Path
from types import FunctionType

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from rotorwatch.core.offline import disable_telemetry
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.draft import drafting
from tests.support.bench import Bench

disable_telemetry()
gc.set_threshold(100_000, 20, 100)
for variable in ("MLFLOW_TRACKING_URI", "PREFECT_API_URL"):
    os.environ.pop(variable, None)

# The tests already share the cores. Those of the workers ask for them by name.
os.environ["LOKY_MAX_CPU_COUNT"] = os.environ["OMP_NUM_THREADS"] = "1"
threadpool_limits(1)
os.environ["PYTHONPATH"] = str(Path(__file__).parent / "support" / "children")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(
    os.environ.get("ROTORWATCH_SHARED_DATA") or Path(__file__).parents[2] / "shared" / "data"
)


def skip_unless_required(reason):
    if os.environ.get("ROTORWATCH_REQUIRE_ALL_TESTS"):
        pytest.fail(reason)
    pytest.skip(reason)


TIERS = {
    "shared_data": pytest.mark.validation,
    **dict.fromkeys(("make_bench", "prefect_api", "browser", "installed"), pytest.mark.integration),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in TIERS.keys() & set(getattr(item, "fixturenames", ())):
            item.add_marker(TIERS[fixture])
    # Files with servers start first, so that no process is left alone with one at the end.
    served = {item.path for item in items if "prefect_api" in getattr(item, "fixturenames", ())}
    items.sort(key=lambda item: ("releases" not in item.path.parts, item.path not in served))


def pytest_sessionfinish():
    gc.freeze()  # or pytest, and then Python, spend seconds on objects that are about to go


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data."""
    if not SHARED_DATA.is_dir():
        skip_unless_required(f"the public data is not in {SHARED_DATA}")
    return SHARED_DATA


@pytest.fixture(scope="session")
def _only_work_that_a_worker_could_take():
    """Tests run on one core, where work that cannot be sent to another would go unnoticed."""
    from rotorwatch.pipeline.executor import Executor

    class Pickler(pickle.Pickler):
        def reducer_override(self, value):
            is_spy = isinstance(value, FunctionType) and value.__module__.startswith("tests.")
            return (str, ()) if is_spy else NotImplemented

    def sendable(value):
        Pickler(io.BytesIO(), protocol=5).dump(value)
        return value

    def checked(self, function, items, original=Executor._begin_here):
        return original(self, lambda item: sendable(sendable((function, item))[0](item)), items)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Executor, "_begin_here", checked)
        yield


@pytest.fixture(scope="session")
def make_bench(tmp_path_factory, _only_work_that_a_worker_could_take):
    """Makes a ``Bench``. Each gets copies of an empty MLflow store and warehouse, to save time."""
    empty = Workspace.at(tmp_path_factory.mktemp("warehouse"))
    with drafting(empty):
        pass
    template = tmp_path_factory.mktemp("mlflow") / "mlflow.db"

    def prepare_mlflow(folder):
        if not template.exists():
            import mlflow

            mlflow.MlflowClient(f"sqlite:///{template}").search_experiments()
        folder.mkdir(exist_ok=True)
        shutil.copy(template, folder)

    return lambda: Bench(tmp_path_factory.mktemp("bench"), prepare_mlflow, empty.warehouse_file)


@pytest.fixture
def bench(make_bench):
    return make_bench()


@pytest.fixture(scope="session")
def prefect_api(tmp_path_factory):
    """One real Prefect server for the session. Flows and commands in the tests use it."""
    from tests.support.servers import prefect_server

    with prefect_server(tmp_path_factory.mktemp("prefect")) as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        skip_unless_required("chromium is not on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=executable, args=[*quiet, "--disable-gpu"]
        )
        yield chromium
        chromium.close()
