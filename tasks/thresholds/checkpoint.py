"""Decides whether a night may keep the last refit, and judge only what is new."""

import datetime as dt
from collections.abc import Mapping, Sequence
from functools import lru_cache

import pandas as pd

from rotorwatch import __version__
from rotorwatch.core.digests import settings_digest_of
from rotorwatch.core.outcome import Finding
from rotorwatch.tasks.run import Run
from rotorwatch.thresholds.checkpoint import Checkpoint, ComponentCheckpoint
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions


def usable_checkpoint(run: Run, warehouse: Warehouse) -> Checkpoint | None:
    """The last refit's, if little has come since and all of it is newer than what was there."""
    stored = warehouse.value("thresholds.checkpoint")
    if stored is None or run.is_replay or run.retrain:
        return None
    checkpoint = _parsed(stored).model_copy()
    (extent,) = warehouse.records("thresholds.extent")
    has_grown = extent["values"] > checkpoint.values * (1 + run.settings.of(Settings).refit_growth)
    if has_grown or checkpoint.digest != _digest(run, warehouse, checkpoint.last_file_id):
        return None
    with warehouse.lend(marks=marks_frame(checkpoint.latest("newest"))):
        is_late = warehouse.value("thresholds.has_late_data", last_file_id=checkpoint.last_file_id)
    if is_late or checkpoint.recordings != _recordings_digest(run, warehouse, checkpoint):
        return None
    now, then = _derived_digests(warehouse, checkpoint), checkpoint.derived
    checkpoint.components = [
        each
        for each in checkpoint.components
        if now.get(each.component) == then.get(each.component)
    ]
    checkpoint.derived = {name: digest for name, digest in then.items() if now.get(name) == digest}
    return checkpoint if checkpoint.components else None


def new_checkpoint(
    run: Run,
    warehouse: Warehouse,
    components: Sequence[ComponentCheckpoint],
    findings: Sequence[Finding],
) -> Checkpoint | None:
    """``None`` for a fleet so small that every night refits."""
    (extent,) = warehouse.records("thresholds.extent")
    if run.is_replay or extent["values"] < run.settings.of(Settings).refit_nightly_below:
        return None
    return Checkpoint(
        digest=_digest(run, warehouse, extent["last_file_id"]),
        last_file_id=extent["last_file_id"],
        values=extent["values"],
        keys=[(component.type, component.component) for component in components],
        components=[component for component in components if not _is_learning(component)],
        findings=list(findings),
    )


def store_checkpoint(run: Run, warehouse: Warehouse, checkpoint: Checkpoint | None) -> None:
    warehouse.clear("threshold_checkpoint")
    if checkpoint and checkpoint.components:
        checkpoint.derived = _derived_digests(warehouse, checkpoint)
        checkpoint.recordings = _recordings_digest(run, warehouse, checkpoint)
        warehouse.execute("thresholds.store_checkpoint", checkpoint=checkpoint.model_dump_json())


def marks_frame(times: Mapping[str, dt.datetime]) -> pd.DataFrame:
    return pd.DataFrame({"aircraft": list(times), "mark": list(times.values())})


@lru_cache(maxsize=1)
def _parsed(stored: str) -> Checkpoint:
    """The thresholds and the sensor checks both ask."""
    return Checkpoint.model_validate_json(stored)


def _derived_digests(warehouse: Warehouse, checkpoint: Checkpoint) -> dict[str, int]:
    """Such values are worked out anew when a baseline or a rule changes, with no change of file."""
    if not warehouse.value("thresholds.has_derived_values"):
        return {}
    marks = pd.DataFrame(
        (
            (entry.component, aircraft, own.newest)
            for entry in checkpoint.components
            for aircraft, own in entry.marks.items()
        ),
        columns=["component", "aircraft", "mark"],
    )
    with warehouse.lend(marks=marks):
        return dict(warehouse.execute("thresholds.derived_digests").fetchall())


def _recordings_digest(run: Run, warehouse: Warehouse, checkpoint: Checkpoint) -> int:
    if not warehouse.value("flight_state.has_recordings"):
        return 0
    window_s = run.settings.of(Settings).state_window_s
    with warehouse.lend(marks=marks_frame(checkpoint.latest("newest"))):
        return warehouse.value("thresholds.recordings_digest", window_s=window_s)


def _is_learning(component: ComponentCheckpoint) -> bool:
    return any(Status.TOO_LITTLE_HISTORY in rows["status"] for rows in component.series.values())


def _digest(run: Run, warehouse: Warehouse, last_file_id: int) -> str:
    settings = run.settings.for_record()
    return settings_digest_of(
        __version__,
        sorted(Checkpoint.model_fields),  # one that was stored without some is of no use
        [settings[name] for name in ("thresholds", "alerts", "tracking")],
        Decisions(run.workspace).pins(),
        warehouse.value("files.fleet"),
        warehouse.records("thresholds.settled_files", last_file_id=last_file_id),
    )
