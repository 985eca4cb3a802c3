"""Keeps every module path of an earlier release importable, as the module that took its place."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _each(old: str, new: str, names: str) -> dict[str, str]:
    return {old + name: new + name for name in names.split()}


MOVED = {
    **_each("", "core.", "analyses arrays clock digests errors files fleet history model_state"),
    **_each("", "core.", "offline outcome progress recording spreadsheet text_table wording"),
    **_each("", "core.", "workspace settings settings.load settings.section settings.shared"),
    **_each("", "core.", "settings.template"),
    **_each("", "signals.", "autoregression phases sensors"),
    **_each("report.", "core.", "content templating"),
    **_each("tasks.gearbox_", "tasks.gearbox.", "baseline indicators raw report"),
    **_each("tasks.prognosis_", "tasks.prognosis.", "component records"),
    **_each("tasks.rotors_", "tasks.rotors.", "outcome scope scoring"),
    **_each("tasks.systems_", "tasks.systems.", "flights models"),
    **_each("tasks.takeoffs_", "tasks.takeoffs.", "outcome search training"),
    **_each("tasks.thresholds_", "tasks.thresholds.", "checkpoint fleet log"),
    "deployments": "flows.deployments",
    "gearbox.baseline": "gearbox.model",
    "gearbox.measurement": "gearbox.readings",
    "ingest.flights_state": "warehouse.recorded_state",
    "parcels": "tasks.parcels",
    "prognosis.saving": "core.saving",
    "readers.encodings": "core.encodings",
    "report.pictures": "tracking.pictures",
    "report.styles": "core.chart_styles",
    "serving.addresses": "core.addresses",
    "systems.episodes": "systems.findings",
    "takeoffs.finding": "takeoffs.search",
    "tasks.threshold_store": "tasks.thresholds.store",
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        return ModuleSpec(name, self) if package == "rotorwatch" and old in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        new = MOVED[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = importlib.import_module(f"rotorwatch.{new}")
