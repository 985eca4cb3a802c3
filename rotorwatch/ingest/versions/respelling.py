"""Brings what is stored into line with the settings on names: joins spellings, or parts them."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import AIRCRAFT, COMPONENT
from rotorwatch.core.subjects import declared_subjects
from rotorwatch.ingest.kinds.indicators import Indicators, store_indicators
from rotorwatch.ingest.kinds.kind import InputKind
from rotorwatch.ingest.versions.removals import JOINED, Removal, put_away, written_values
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.file_rows import on_table
from rotorwatch.warehouse.fleet import resolve_subjects
from rotorwatch.warehouse.names import Names, Source, stored_naming

_TABLES_WITH_AIRCRAFT = ("state_samples", "recordings", "vibration_manifest")
_NAMED_IN_OUTCOMES = {"aircraft": AIRCRAFT, "subject": COMPONENT, "component": COMPONENT}
Renamed = Mapping[tuple[str, str], str]


def names_under(warehouse: Warehouse, settings: IngestSettings) -> tuple[Names, Renamed]:
    """The register as the settings would have it, and what each spelling's name is now."""
    names = Names(warehouse)
    before = {place: each.name for place, each in names.spellings.items()}
    if not warehouse.records("names.settings"):
        for query, source in (("names.in_data", Source.DATA), ("names.in_records", Source.RECORD)):
            rows = warehouse.execute(query).fetchall()
            for kind in (AIRCRAFT, COMPONENT):
                names.note(kind, [spelling for own, spelling in rows if own == kind], source)
    names.follow(settings.naming)
    return names, {place: before.get(place, place[1]) for place in names.spellings}


def follow_settings(
    warehouse: Warehouse, settings: IngestSettings, kinds: Mapping[str, InputKind], run_id: str
) -> list[Removal]:
    """Does nothing unless the settings have changed, or an earlier release named the rows."""
    rules = {"aliases": settings.naming.aliases, "apart": settings.naming.apart}
    wanted = {
        "rules": json.dumps(rules, sort_keys=True),
        "operation_gap_s": settings.operation_gap_hours * 3600,
        "flight_gap_s": settings.flight_gap_minutes * 60,
    }
    stored = stored_naming(warehouse)
    outdated = [
        each
        for each in Names(warehouse).spellings.values()
        if each.key != stored.identify(each.kind, each.spelling)[0]
    ]
    if warehouse.records("names.settings") == [wanted] and not outdated:
        return []
    if outdated:
        warehouse.execute("files.read_again_if_any_rejected")
    names, before = names_under(warehouse, settings)
    names.save()
    warehouse.execute("names.store_settings", **wanted)
    removals = []
    if any(each.name != before[place] for place, each in names.spellings.items()):
        removals = _respell_values(warehouse, kinds[Indicators.folder], run_id)
        for kind in kinds.values():
            respell_aircraft(warehouse, kind)
        warehouse.execute("files.list_aircraft_anew", file_ids=None)
        warehouse.execute("indicators.forget_unused")
        _rename_results(warehouse, names, before)
    if names.spellings:
        for kind in kinds.values():
            kind.settle(warehouse)
    return removals


def respell_aircraft(warehouse: Warehouse, kind: InputKind, file_id: int | None = None) -> None:
    """For the large tables, which hold names. The small ones get theirs from their views."""
    if kind.tables[0] in _TABLES_WITH_AIRCRAFT:
        on_table(
            warehouse, "names.respell_table", kind.tables[0], file_id=file_id, kind=kind.folder
        )


def follow_fleet(warehouse: Warehouse, fleet: Fleet) -> None:
    """Register the names that ``fleet.toml`` declares, and resolve every record's."""
    declared = [name for type_name in fleet.types for name in declared_subjects(fleet, type_name)]
    names = Names(warehouse)
    names.resolve(COMPONENT, declared, Source.FLEET_FILE)
    subjects = [row[0] for row in warehouse.execute("names.labelled_subjects").fetchall()]
    names.resolve(COMPONENT, subjects, Source.RECORD)
    resolve_subjects(warehouse)


def drop_doubled_values(
    warehouse: Warehouse, kind: InputKind, path: str, file_id: int, run_id: str
) -> list[Removal]:
    """Of one file's values that joined names have given one key, keep the last."""
    warehouse.execute("names.doubled_values", file_id=file_id)
    removals = []
    for _, _, rows in warehouse.execute("versions.tally").fetchall():
        removals.append(put_away(warehouse, kind, path, JOINED, {file_id: rows}, run_id))
        on_table(warehouse, "rows.delete_chosen", kind.tables[0], file_id=file_id)
    return removals


def _respell_values(warehouse: Warehouse, kind: InputKind, run_id: str) -> list[Removal]:
    files = {row["file_id"]: row for row in warehouse.records("files.holding")}
    warehouse.execute("names.misnamed_values")
    tally = warehouse.execute("versions.tally").fetchall()
    exported = []
    for verdict, file_id, _ in tally:
        batches = list(written_values(warehouse, file_id, verdict))
        on_table(warehouse, "rows.delete_chosen", kind.tables[0], file_id=file_id)
        is_exported = files.get(file_id, {}).get("kind") == kind.folder
        exported += [file_id] if is_exported else []
        for rows in batches:
            records = rows.to_pandas(strings_to_categorical=True)
            store_indicators(warehouse, file_id, records, are_written=is_exported)
    return [
        removal
        for file_id in exported
        for removal in drop_doubled_values(warehouse, kind, files[file_id]["path"], file_id, run_id)
    ]


def _rename_results(warehouse: Warehouse, names: Names, before: Renamed) -> None:
    """Alerts go with their name, and so keep their ids and decisions."""
    in_use = {(each.kind, each.name) for each in names.spellings.values()}
    renamed: dict[tuple[str, str], str] = {}
    for place, each in names.spellings.items():
        if (each.kind, before[place]) not in in_use and each.source == Source.DATA:
            renamed.setdefault((each.kind, before[place]), each.name)
    if not renamed:
        return
    rows = [(*place, name) for place, name in renamed.items()]
    with warehouse.lend(renamed=pd.DataFrame(rows, columns=["kind", "earlier", "name"])):
        warehouse.execute("names.rename_alerts")

    def rename(found: dict[str, Any]) -> dict[str, Any]:
        for key, kind in _NAMED_IN_OUTCOMES.items():
            if isinstance(name := found.get(key), str):
                found[key] = renamed.get((kind, name), name)
        return found

    # An analysis that does not run tonight would otherwise raise them again under the old name.
    for row_id, outcome in warehouse.execute("names.outcomes").fetchall():
        text = json.dumps(json.loads(outcome, object_hook=rename))
        warehouse.execute("names.store_outcome", row_id=row_id, outcome=text)
