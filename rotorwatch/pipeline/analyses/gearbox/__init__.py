"""The ``gearbox`` analysis: measure what is new, learn the baselines, and store the results."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from rotorwatch.core.arrays import grouped
from rotorwatch.core.digests import digest_of
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.core.progress import Progress
from rotorwatch.core.text.wording import count, listing
from rotorwatch.gearbox.description import Catalogue
from rotorwatch.gearbox.findings import coverage, defect_findings, sensor_findings
from rotorwatch.gearbox.history import Acquisition, Event, GearboxHistory, rescale_moments
from rotorwatch.gearbox.model import GearboxModel, ShaftBaseline
from rotorwatch.gearbox.presentation import aic_chart
from rotorwatch.gearbox.readings import Summary
from rotorwatch.gearbox.settings import Settings
from rotorwatch.ingest.kinds.indicators import settle_values, store_indicators
from rotorwatch.pipeline.analyses.gearbox import report
from rotorwatch.pipeline.analyses.gearbox.raw import (
    Row,
    batches,
    measure_what_is_new,
    stored_measurements,
)
from rotorwatch.pipeline.context import Context, NoInputError
from rotorwatch.pipeline.keeping import Trained, keep_model, model_name
from rotorwatch.tracking.registry import Registered
from rotorwatch.tracking.tracker import TrackedRun
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import resolve_subjects

BASELINE_COLUMNS = ["shaft", "sensors", "var_order", "acquisitions", "left_out", "learned_until"]

TABLES = ("vibration_acquisitions", "vibration_faults", "gearbox_baselines", "vibration_verdicts")
_UNNAMED = "gearbox"
_IDENTITY = ("aircraft", "operation", "timestamp", "source", "serial", "problem")

_KEY = ["aircraft", "operation", "timestamp"]
_COLUMNS = [*_KEY, "serial", "line", "component", "indicator", "value"]
Key = tuple[str, str, dt.datetime]


@dataclass(frozen=True)
class Baseline:
    registered: Registered[GearboxModel] | None
    unlearned: dict[str, str]
    """Why each other geared shaft has no model."""

    @property
    def model(self) -> GearboxModel:
        return self.registered.model if self.registered else GearboxModel()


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


def analyse(context: Context) -> Outcome:
    warehouse, settings = context.warehouse, context.settings.of(Settings)
    warehouse.clear(*TABLES)
    listed = warehouse.records("gearbox.acquisitions", until=context.until)
    unlisted = [row["path"] for row in warehouse.records("gearbox.unlisted_files")]
    if not listed:
        publish(context, [])
        reason = "no vibration"
        awaited = [
            (aircraft, gearbox)
            for aircraft, type_name in context.fleet.aircraft_types.items()
            for gearbox in context.fleet.types.get(type_name, {}).get("gearboxes", ())
        ]
        reason = f"no manifest lists {listing(unlisted)}" if unlisted else reason
        raise NoInputError(reason, awaited=awaited)

    rows = {row["source"]: row for row in listed if not row["is_superseded"]}
    catalogue = _catalogue(context, list(rows.values()))
    newly_measured, failures = measure_what_is_new(context, catalogue, list(rows.values()))
    histories = _histories(context, catalogue, list(rows.values()))
    baselines = {}
    for history in histories:
        history.mark_quiet_channels(settings)
        is_learnable = history.description and history.acquisitions
        baselines[history] = (
            learn_baseline(context, history) if is_learnable else Baseline(None, {})
        )
    rescale_moments(histories, settings)
    publish(
        context,
        [
            Entry(each, rows[each.source], own)
            for history, own in baselines.items()
            for each in history.acquisitions
            if each.summary
        ],
    )

    acquisitions, faults, models, _ = _store(context, listed, rows, baselines)
    findings = [each for history in histories for each in sensor_findings(history, settings)]
    troubles = report.troubles(acquisitions, unlisted) + list(catalogue.mistakes.values())
    summary = [f"{count(len(rows), 'acquisition')}, {newly_measured:,} newly measured"]
    if findings:
        current = sum(finding.ended is None for finding in findings)
        tally = f"{count(len(findings), 'sensor fault')}, {current:,} current"
        summary.append(f"{tally}; see the view vibration_faults")
    load = partial(stored_measurements, warehouse)
    defects = [each for history in histories for each in defect_findings(history, settings, load)]
    return Outcome(
        summary=summary + troubles,
        findings=findings + defects,
        coverage=list(_coverage(catalogue, baselines, settings)),
        sections=[
            report.fleet_section(
                acquisitions, faults, models, report.fleet_blocks(histories, load)
            ),
            *report.aircraft_sections(context, histories),
        ],
        # Readings kept from deleted files stay so for ever, and are no news.
        notices=[line for line in troubles if report.TROUBLES[report.KEPT] not in line],
        failures=[*catalogue.mistakes.values(), *failures],
        set_aside=[line for line in troubles if report.TROUBLES[report.UNREADABLE] in line],
    )


def _catalogue(context: Context, rows: Sequence[Row]) -> Catalogue:
    """Mistakes in ``fleet.toml`` stop the analysis only if they leave it nothing to do."""
    catalogue = Catalogue(context.fleet)
    types = {context.fleet.type_of(row["aircraft"]) for row in rows}
    if types <= catalogue.mistakes.keys():
        raise ConfigurationError(catalogue.mistakes[min(types)])
    return catalogue


def _histories(context: Context, catalogue: Catalogue, rows: Sequence[Row]) -> list[GearboxHistory]:
    events = defaultdict(list)
    for entry in context.maintenance():
        entry["component"] = entry["subject"]
        events[entry["aircraft"]].append(Event(*(entry[name] for name in Event._fields)))
    histories = {
        (type_name, name): GearboxHistory(type_name, name, gearbox, events=events)
        for type_name, described in catalogue.gearboxes.items()
        for name, gearbox in described.items()
    }
    for row in rows:
        summary = Summary.from_json(row["summary"]) if row["summary"] else None
        name = row["name"] or (summary.gearbox if summary else row["gearbox"]) or _UNNAMED
        key = context.fleet.type_of(row["aircraft"]), name
        if key not in histories:
            histories[key] = GearboxHistory(*key, None, events=events)
        identity = {name: row[name] for name in _IDENTITY}
        histories[key].acquisitions.append(Acquisition(**identity, summary=summary))
    return list(histories.values())


def _store(
    context: Context,
    listed: Sequence[Row],
    rows: dict[str, Row],
    baselines: dict[GearboxHistory, Baseline],
) -> list[pd.DataFrame]:
    """Fill each of ``TABLES``, and give their contents."""
    acquisitions = [report.acquisition_row(row) for row in listed if row["is_superseded"]]
    models = []
    for history, baseline in baselines.items():
        label = baseline.registered.label if baseline.registered else None
        acquisitions += [
            report.acquisition_row(rows[each.source], each, label) for each in history.acquisitions
        ]
        origin = {"type": history.type, "gearbox": history.name}
        shafts = baseline_table(baseline.model).to_dict("records")
        models += [origin | shaft | {"model": label} for shaft in shafts]
    frames = [pd.DataFrame(acquisitions), report.fault_table(list(baselines)), pd.DataFrame(models)]
    frames.append(report.verdict_table(list(baselines)))
    for table, frame in zip(TABLES, frames, strict=True):
        context.warehouse.append(table, frame.assign(run_id=context.run.id))
    return frames


def _coverage(
    catalogue: Catalogue, baselines: dict[GearboxHistory, Baseline], settings: Settings
) -> Iterator[Coverage]:
    known = defaultdict(set)
    for aircraft, type_name in catalogue.fleet.aircraft_types.items():
        known[type_name].add(aircraft)
    covered = set()
    for history in baselines:
        known[history.type].update(history.by_aircraft)
    for history, baseline in baselines.items():
        for aircraft in sorted(known[history.type] if history.description else history.by_aircraft):
            covered.add(aircraft)
            yield from coverage(history, aircraft, baseline.model, baseline.unlearned, settings)
    for type_name, mistake in catalogue.mistakes.items():
        for aircraft in sorted(known[type_name] - covered):
            yield Coverage(
                aircraft=aircraft, subject=_UNNAMED, status="not_assessed", detail=mistake
            )


@dataclass(frozen=True)
class Entry:
    """A measured acquisition, and all else that its readings depend on."""

    acquisition: Acquisition
    row: Row
    baseline: Baseline

    @property
    def key(self) -> Key:
        return self.acquisition.aircraft, self.acquisition.operation, self.acquisition.timestamp

    @property
    def terms(self) -> list[object]:
        own, row, model = self.acquisition, self.row, self.baseline.registered
        origin = [own.source, row["measured_digest"], row["measured_file_id"], own.serial]
        return [*origin, list(own.faults), list(own.rescaling.values()), model and model.digest]


def publish(context: Context, entries: Sequence[Entry]) -> None:
    """Values from ``context.until`` on are left alone."""
    warehouse = context.warehouse
    by_key = grouped(entries, lambda entry: entry.key)
    wanted = {key: digest_of([entry.terms for entry in own]) for key, own in by_key.items()}
    stored = warehouse.execute("gearbox.published", until=context.until).fetchall()
    held = {row[:3]: row[3] for row in stored}
    outdated = [key for key, digest in held.items() if wanted.get(key) != digest]
    fresh = [key for key, digest in wanted.items() if held.get(key) != digest]
    if outdated:
        with warehouse.lend(outdated=pd.DataFrame(outdated, columns=_KEY)):
            warehouse.execute("gearbox.withdraw")
    progress = Progress("Vibration indicators", len(fresh), "acquisitions")
    for keys in batches(fresh):
        _store_readings(warehouse, [entry for key in keys for entry in by_key[key]])
        digests = pd.DataFrame(keys, columns=_KEY).assign(digest=[wanted[key] for key in keys])
        warehouse.append("vibration_published", digests)
        progress.advance(len(keys))
    if outdated or fresh:
        settle_values(warehouse)
        resolve_subjects(warehouse)


def _store_readings(warehouse: Warehouse, entries: Sequence[Entry]) -> None:
    measurements = stored_measurements(warehouse, [entry.acquisition.source for entry in entries])
    rows: list[tuple[object, ...]] = []
    for entry in entries:
        own = entry.acquisition
        origin = (entry.row["measured_file_id"], *entry.key, own.serial, entry.row["record"] or 1)
        rows.extend(
            (*origin, each.component, f"{each.indicator}.{each.sensor}", each.value)
            for each in own.readings(measurements[own.source], entry.baseline.model)
            if math.isfinite(each.value)
        )
    if rows:
        records = pd.DataFrame(rows, columns=["file_id", *_COLUMNS])
        store_indicators(warehouse, records["file_id"].to_numpy(), records)
