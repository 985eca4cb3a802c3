"""Learns, logs and registers a gearbox's VAR baseline."""

from dataclasses import dataclass

import pandas as pd

from rotorwatch.gearbox.history import GearboxHistory
from rotorwatch.gearbox.model import GearboxModel, ShaftBaseline
from rotorwatch.gearbox.presentation import aic_chart
from rotorwatch.gearbox.settings import Settings
from rotorwatch.pipeline.analyses.gearbox.raw import batches, stored_measurements
from rotorwatch.pipeline.context import Context
from rotorwatch.pipeline.keeping import Trained, keep_model, model_name
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracker import TrackedRun

BASELINE_COLUMNS = ["shaft", "sensors", "var_order", "acquisitions", "left_out", "learned_until"]


@dataclass(frozen=True)
class Baseline:
    registered: Registered[GearboxModel] | None
    unlearned: dict[str, str]
    """Why each other geared shaft has no model."""

    @property
    def model(self) -> GearboxModel:
        return self.registered.model if self.registered else GearboxModel()

    @property
    def digest(self) -> str | None:
        return self.registered.digest if self.registered else None


def learn_baseline(context: Context, history: GearboxHistory) -> Baseline:
    """The fit takes milliseconds and uses only the first acquisitions, so each night repeats it."""
    settings, unlearned = context.settings.of(Settings), dict[str, str]()
    name = model_name(context, lambda gearbox: f"gearbox-{history.type}-{gearbox}", history.name)

    def fit(*_: object) -> Trained[GearboxModel] | None:
        fitted, reasons = _fit(context, history, settings)
        unlearned.update(reasons)
        return Trained(fitted) if fitted.shafts else None

    chosen = keep_model(context, name, GearboxModel, reason_to_retrain=lambda _: "nightly", fit=fit)
    model = chosen.model if chosen else GearboxModel()
    acquisitions = history.acquisitions
    metrics: dict[str, float | None] = {
        "acquisitions": len(acquisitions),
        "unreadable": sum(each.summary is None for each in acquisitions),
        "with_sensor_fault": sum(bool(each.faults) for each in acquisitions),
    }
    for shaft, fitted in model.shafts.items():
        metrics[f"var_order.{shaft}"] = fitted.model.order
        metrics[f"aic.{shaft}"] = float(fitted.aic.min())
        metrics[f"rss_over_sss.{shaft}"] = fitted.model.rss_over_sss
    mlflow_run_id = context.track(
        TrackedRun(
            name,
            params={"type": history.type, "gearbox": history.name} | settings.model_dump(),
            metrics=metrics,
            tags=chosen.tags if chosen else {},
            tables={"baselines": baseline_table(model)} if model.shafts else {},
            charts={"aic": aic_chart(model)} if model.shafts else {},
        )
    )
    return Baseline(chosen.register(mlflow_run_id) if chosen else None, unlearned)


def baseline_table(model: GearboxModel) -> pd.DataFrame:
    rows = [
        (name, ", ".join(s.sensors), s.model.order, s.acquisitions, s.left_out, s.learned_until)
        for name, s in model.shafts.items()
    ]
    return pd.DataFrame(rows, columns=BASELINE_COLUMNS)


def _fit(
    context: Context, history: GearboxHistory, settings: Settings
) -> tuple[GearboxModel, dict[str, str]]:
    shafts, unlearned = {}, {}
    gears = history.description.gears.values() if history.description else ()
    for shaft in dict.fromkeys(gear.shaft for gear in gears):
        try:
            shafts[shaft] = _fit_shaft(context, history, shaft, settings)
        except ValueError as error:
            unlearned[shaft] = str(error)
    return GearboxModel(shafts), unlearned


def _fit_shaft(
    context: Context, history: GearboxHistory, shaft: str, settings: Settings
) -> ShaftBaseline:
    assert history.description
    needed, sensors = settings.baseline_acquisitions, tuple(history.description.sensors_of(shaft))
    residuals = []
    for batch in batches(history.baseline_candidates(shaft), needed):
        measurements = stored_measurements(context.warehouse, [each.source for each in batch])
        for each in batch:
            residual = measurements[each.source].residuals.get(shaft)
            if residual and residual.sensors == sensors:
                residuals.append(residual)
            if len(residuals) == needed:
                return ShaftBaseline.fit(
                    residuals, each.timestamp, max_order=settings.max_var_order
                )
    raise ValueError(f"the type has {len(residuals)} of the {needed} healthy acquisitions needed")
