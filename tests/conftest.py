import gc
import os
import pickle
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from rotorwatch.core.memory import collect_garbage_rarely, reuse_memory
from rotorwatch.core.offline import disable_telemetry
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.draft import drafting
from tests.support.bench import Bench

disable_telemetry()
collect_garbage_rarely()
reuse_memory()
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


def pytest_collection_modifyitems(items):
    for item in items:
        if "shared_data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.shared_data)
    # Files of slow tests start first, so that no process is left alone with one at the end.
    with_quick_tests = {item.path for item in items if not item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path in with_quick_tests)


def pytest_sessionfinish():
    gc.freeze()  # or pytest, and then Python, spend seconds on objects that are about to go


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data. A test that uses it is marked ``shared_data``."""
    if not SHARED_DATA.is_dir():
        skip_unless_required(f"the public data is not in {SHARED_DATA}")
    return SHARED_DATA


@pytest.fixture(scope="session")
def _only_work_that_a_helper_could_take():
    """Tests run on one core, where work that cannot be sent to another would go unnoticed."""
    from rotorwatch.tasks import spreading

    def checked(function, item, original=spreading._timed_here):
        result = original(function, item)
        pickle.dumps((function, item, result), protocol=5)
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spreading, "_timed_here", checked)
        yield


@pytest.fixture(scope="session")
def _each_shape_of_chart_drawn_once():
    """Drawing MLflow's pictures would take a tenth of the tests' time, and none looks at them."""
    from rotorwatch.tracking import tracker

    drawn = {}

    def once(chart, original=tracker.to_png):
        lines = [
            (line.role, line.style, min(len(line.y), 2), None in line.y) for line in chart.lines
        ]
        axes = chart.x_label, chart.y_label, chart.is_log_y, chart.is_time_axis
        shape = *axes, len(chart.bands), bool(chart.marks), *lines
        if shape not in drawn:
            drawn[shape] = original(chart)
        return drawn[shape]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracker, "to_png", once)
        yield


@pytest.fixture(scope="session")
def make_bench(
    tmp_path_factory, _only_work_that_a_helper_could_take, _each_shape_of_chart_drawn_once
):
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
