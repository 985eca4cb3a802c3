import pytest

from rotorwatch.cli import main
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.pipeline.context import Context
from rotorwatch.pipeline.keeping import Trained, keep_model, model_name
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.tracking.tracker import TrackedRun

NAME = "rotorwatch-test-Tail_Gearbox"
TABLE = "aircraft,operation,timestamp,component,RMS\nA,1,2026-01-01,{},1\n"


@pytest.fixture
def night(bench):
    """Gives the method of the model in use, its version and its origin. ``fits`` is a method."""

    def run_night(fits, reason=None, *, subject="Tail_Gearbox", suits=True, is_down=False, **given):
        with bench.running("test", **given) as run, run.open_warehouse() as warehouse:
            run.tracker.problem = "down" if is_down else None
            context = Context("test", run, warehouse)
            chosen = keep_model(
                context,
                model_name(context, "test-{}".format, subject),
                ThresholdModel,
                reason_to_retrain=lambda _: reason,
                fit=lambda earlier, _: Trained(ThresholdModel(fits)) if fits else earlier,
                suits=lambda _: suits,
            )
            registered = chosen.register(chosen.track(TrackedRun("test")))
        return chosen.model.method, registered.version, chosen.tags["origin"].partition(":")[0]

    return run_night


def pin(bench, version):
    assert (
        main(["models", "pin", NAME, str(version), "--workspace", str(bench.workspace.root)]) == 0
    )


def test_a_model_is_kept_until_there_is_a_reason_or_a_request(night):
    assert night("zscore") == ("zscore", 1, "trained")
    assert night("density") == ("zscore", 1, "kept")
    assert night("density", "more data") == ("density", 2, "trained")
    assert night(None, "a challenger that lost") == ("density", 2, "kept")
    assert night("legacy", retrain=True) == ("legacy", 3, "trained")
    assert night("legacy", retrain=True) == ("legacy", 3, "trained")
    assert night("zscore", suits=False) == ("zscore", 4, "trained")


def test_a_pin_outranks_every_reason_but_not_an_earlier_day(night, bench):
    night("zscore")
    night("density", "more data")
    pin(bench, 1)
    assert night("legacy", "more data", retrain=True) == ("zscore", 1, "pinned")
    assert night("legacy", as_of="2020-01-01") == ("legacy", None, "trained")
    with pytest.raises(ConfigurationError, match=f"models unpin {NAME}"):
        night("legacy", suits=False)


@pytest.mark.parametrize(
    ("settings", "subject", "origin"),
    [
        ("", "tail gearbox", "pinned"),
        ('component_aliases = { "Tail Gearbox" = "TGB" }', "TGB", "pinned"),
        ('keep_apart = ["tail gearbox", "Tail_Gearbox"]', "tail gearbox", "trained"),
    ],
)
def test_a_pin_follows_the_name(night, bench, settings, subject, origin):
    bench.write("indicators/a.csv", TABLE.format("Tail_Gearbox"))
    bench.configure(f"[ingest]\n{settings}")
    bench.ingest()
    with bench.running("test") as run, run.open_warehouse() as warehouse:
        context = Context("test", run, warehouse)
        tracked = context.track(TrackedRun("test"))
        context.models.register("test-Tail_Gearbox", ThresholdModel("zscore"), tracked)
    pin(bench, 1)
    assert night("density", subject=subject)[2] == origin


def test_a_model_that_mlflow_missed_is_registered_on_the_next_night(night, bench):
    assert night("zscore", is_down=True) == ("zscore", None, "trained")
    assert night("density") == ("zscore", 1, "kept")
    assert bench.load_model(NAME, 1)._model_impl.method == "zscore"
