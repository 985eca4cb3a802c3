"""What a file's new version does to the rows of those before it, whichever kind it is.

Versions are compared as entries, which show the rows of any kind of file in one shape:

=========  ==========================================================================
row_id     The row in the kind's first table
line       Its place in the file
aircraft   Empty where the kind has none
part       What has a span of its own within the aircraft, such as a component
item       What was measured; empty for a record that a person wrote
name       The rest of its key, such as the operation
timestamp  Null where the kind has none
identity   Equal for rows with one key
says       Equal for rows that agree in all but their key; ``shown`` is that for people
=========  ==========================================================================

A row that it repeats moves to it. One that it corrects, or leaves out of the span that it covers,
is removed and kept for restoring. All others stay, under the version that brought them. A copy
that broke off takes nothing away: it loads if it holds only whole rows, and is otherwise set aside.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd

from rotorwatch.core.errors import InputError
from rotorwatch.core.names import AIRCRAFT, COMPONENT
from rotorwatch.ingest.kinds.kind import InputKind, ShorterCopyError
from rotorwatch.ingest.versions.removals import CORRECTED, REMOVED, Removal, count_rows, put_away
from rotorwatch.warehouse.archive import recall_samples
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.file_rows import delete_orphans, on_table
from rotorwatch.warehouse.names import Names

_SLACK_S = 1e-3
# Two flights share next to none of their readings, and a correction leaves many as they were.
_LEAST_AGREEMENT = 0.25

_KEPT = "kept"
_MOST_LISTED = 10_000
CUT_IN_MID_LINE = (
    "it has shrunk and stops in the middle of a line, as if only partly copied; "
    "if it is whole, end it with a line break"
)


@dataclass(eq=False)
class _Recording:
    recording_id: int
    file_id: int
    aircraft: str
    given_flight: str
    has_flight_column: bool
    is_dated: bool
    timestamp: dt.datetime
    start_s: float
    duration_s: float
    digest: str
    successor: "_Recording | None" = None
    is_repeated: bool = False
    """Whether its successor has every one of its samples."""
    is_head: bool = False
    """Whether it holds the start of a flight, which a rolling window has since left behind."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


def recording_entries(
    warehouse: Warehouse, tables: Sequence[str], held_ids: Sequence[int], fresh_id: int
) -> pd.DataFrame:
    """An entry for each recording. A flight that a rolling window has cut is repaired first.

    Raises ``ShorterCopyError`` if any other flight would be replaced by a part of itself.
    """
    found = warehouse.records("versions.recordings", file_ids=[*held_ids, fresh_id])
    recordings = [_Recording(**row) for row in found]
    fresh = defaultdict(list)
    for each in recordings:
        if each.file_id == fresh_id:
            fresh[each.aircraft].append(each)
    by_digest = {(each.aircraft, each.digest): each for own in fresh.values() for each in own}
    for held in [each for each in recordings if each.file_id != fresh_id]:
        held.successor = by_digest.get((held.aircraft, held.digest))
        held.is_repeated = held.successor is not None
        candidates = fresh[held.aircraft]
        if held.successor or not (match := _match(warehouse, held, candidates)):
            continue
        new, is_same = match
        is_cut = held.is_dated and new.is_dated and new.start_s > held.start_s + _SLACK_S
        is_first = new is min(candidates, key=lambda each: each.start_s)
        has_grown = new.end_s > held.end_s + _SLACK_S
        is_window = has_grown or (len(recordings) > 2 and new.end_s > held.end_s - _SLACK_S)
        held.is_head = is_same and is_cut and is_first and is_window
        if not held.is_head:
            _vet_successor(warehouse, held, new)
            held.successor = new
            held.is_repeated = is_same and not is_cut and new.duration_s >= held.duration_s
        elif has_grown:
            end_s = new.start_s - held.start_s
            warehouse.execute("versions.cut_recording", recording_id=held.recording_id, end_s=end_s)
        else:
            warehouse.execute("versions.drop_recording", recording_id=new.recording_id)
            delete_orphans(warehouse, tables, fresh_id)
    return _entries(warehouse, recordings)


def _vet_successor(warehouse: Warehouse, held: _Recording, new: _Recording) -> None:
    flight = f"{held.aircraft}'s flight {held.given_flight}"
    if held.is_dated and new.is_dated and new.end_s > held.end_s + _SLACK_S:
        return
    if new.duration_s < held.duration_s - _SLACK_S:
        raise ShorterCopyError(
            f"{flight} has {new.duration_s:,.0f} of its {held.duration_s:,.0f} s"
        )
    pair = {"held": held.recording_id, "fresh": new.recording_id}
    if warehouse.value("versions.has_only_lost_ends", slack_s=_SLACK_S, **pair):
        raise ShorterCopyError(f"{flight} lacks a channel, or the end of one")


def _match(
    warehouse: Warehouse, held: _Recording, candidates: Sequence[_Recording]
) -> tuple[_Recording, bool] | None:
    """The same flight, and whether the two agree wherever both have samples."""
    for new in candidates:
        are_named = held.has_flight_column and new.has_flight_column
        are_dated = held.is_dated and new.is_dated
        if held.given_flight != new.given_flight and (are_named or not are_dated):
            continue
        overlap_s = min(held.end_s, new.end_s) - max(held.start_s, new.start_s)
        if are_dated and overlap_s < -_SLACK_S:
            continue
        ((is_same, agreement),) = warehouse.execute(
            "versions.agreement",
            held=held.recording_id,
            fresh=new.recording_id,
            offset_s=new.start_s - held.start_s if are_dated else 0.0,
        ).fetchall()
        if are_dated:
            is_alike = 2 * overlap_s >= min(held.duration_s, new.duration_s)
        else:  # with no clock, only the samples tell a correction from the next flight
            is_alike = agreement > _LEAST_AGREEMENT
        if is_same or is_alike:
            return new, is_same
    return None


def _entries(warehouse: Warehouse, recordings: Sequence[_Recording]) -> pd.DataFrame:
    file_ids = sorted({each.file_id for each in recordings})
    row_ids = dict(warehouse.execute("versions.recording_rows", file_ids=file_ids).fetchall())
    rows = []
    for each in recordings:
        if each.recording_id in row_ids:
            known = each.successor or each
            rows.append(
                (
                    row_ids[each.recording_id], each.file_id, each.aircraft,
                    known.given_flight if known.has_flight_column else "",
                    known.timestamp if known.is_dated and not each.is_head else None,
                    known.recording_id, known.digest if each.is_repeated else each.digest,
                    f"{each.given_flight}, {each.duration_s:,.0f} s",
                )
            )  # fmt: skip
    types = {"row_id": "int64", "file_id": "int64", "aircraft": "str", "name": "str"}
    types |= {"timestamp": "datetime64[us]", "identity": "int64", "says": "str", "shown": "str"}
    entries = pd.DataFrame(rows, columns=list(types)).astype(types)
    return entries.assign(line=entries.groupby("file_id").cumcount() + 1, part="", item="recording")


_ROLES = {"aircraft": "aircraft", "gearbox": "part", "indicator": "item", "timestamp": "timestamp"}
_SAMPLES = ("path", "part", "record", "gearbox", "timestamp")
_BOOKKEEPING = ("row_id", "file_id", "line", "written_aircraft")


@contextmanager
def showing_entries(
    warehouse: Warehouse, kind: InputKind, held: Sequence[int], fresh: int
) -> Iterator[None]:
    """Let SQL read the versions' rows as ``entries``."""
    if kind.folder == "indicators":
        view, frames = "indicator_entries", {}
    elif kind.folder == "flight_state":
        view, frames = "state_entries", {"state_layouts": _state_layouts(warehouse, held, fresh)}
    elif kind.folder == "flights":
        view, frames = "entries", {"lent": recording_entries(warehouse, kind.tables, held, fresh)}
    else:
        view, frames = "entries", {"lent": _table_entries(warehouse, kind, [*held, fresh])}
    with warehouse.lend(**frames):
        warehouse.execute(f"versions.{view}")
        yield


def _state_layouts(warehouse: Warehouse, held: Sequence[int], fresh: int) -> pd.DataFrame:
    """A row is not replaced by one that lacks any of its parameters."""
    found = warehouse.execute("versions.state_parameters", file_ids=[*held, fresh]).fetchall()
    parameters = dict(found)
    offered = set(parameters.get(fresh, ()))
    covered = {file_id for file_id, own in parameters.items() if offered.issuperset(own)}
    shared = sorted(offered.intersection(*(parameters[file_id] for file_id in covered)))
    rows = [
        (file_id, ", ".join(parameters[fresh]), [own.index(name) + 1 for name in shared])
        if file_id in covered
        else (file_id, ", ".join(own), list(range(1, len(own) + 1)))
        for file_id, own in parameters.items()
    ]
    return pd.DataFrame(rows, columns=["file_id", "item", "positions"])


def _table_entries(warehouse: Warehouse, kind: InputKind, file_ids: list[int]) -> pd.DataFrame:
    rows = on_table(warehouse, "rows.numbered", kind.tables[0], file_ids=file_ids).df()
    names = Names(warehouse)
    for column in rows.columns.intersection([AIRCRAFT, COMPONENT]):
        written = rows[column].dropna().unique()
        rows[column] = rows[column].map({each: names.name_of(column, each) for each in written})

    def joined(columns: Sequence[str]) -> pd.Series:
        cells = rows[list(columns)].astype(object).where(rows[list(columns)].notna(), None)
        texts = (", ".join(str(c) for c in row if c is not None) for row in cells.to_numpy())
        return pd.Series(list(texts), dtype="str")

    values = [name for name in rows.columns if name not in (*kind.keys, *_BOOKKEEPING)]
    keys = list(kind.keys) or values
    entries = rows.reindex(columns=["row_id", "file_id", "line"])
    for column, role in _ROLES.items():
        entries[role] = joined([column] if column in keys else [])
    entries["timestamp"] = rows["timestamp"] if "timestamp" in keys else pd.NaT
    entries["name"] = joined([key for key in keys if key not in _ROLES])
    entries["identity"] = rows.groupby(keys, dropna=False).ngroup()
    entries["says"] = entries["shown"] = joined(values)
    if kind.folder == "vibration":
        # The same samples at the same time are one acquisition, whichever aircraft is named.
        fresh_ids = entries["identity"].where(rows["file_id"] == file_ids[-1])
        listed = fresh_ids.groupby([rows[name] for name in _SAMPLES], dropna=False).transform("max")
        is_moved = listed.notna() & ~entries["identity"].isin(fresh_ids)
        entries.loc[is_moved, "identity"] = listed[is_moved].astype("int64")
        entries.loc[is_moved, "says"] = "another aircraft"
    return entries.astype({"timestamp": "datetime64[us]"})


def take_over(
    warehouse: Warehouse,
    kind: InputKind,
    path: str,
    fresh: int,
    previous: int | None,
    run_id: str,
    *,
    may_be_cut: bool,
) -> tuple[list[Removal], int]:
    """Gives what was removed, and how many of the previous version's rows stay.

    With ``may_be_cut``, the last line is not trusted to change a stored row.
    """
    held = [row[0] for row in warehouse.execute("files.earlier_versions", path=path).fetchall()]
    if not held:
        return [], 0
    recall_samples(warehouse, held)
    compared = []
    if count_rows(warehouse, kind, fresh):
        with showing_entries(warehouse, kind, held, fresh):
            found = warehouse.execute("versions.compare", file_ids=[*held, fresh], fresh=fresh)
            if compared := [row[0] for row in found.fetchall()]:
                _judge(warehouse, kind, fresh, previous)
                if may_be_cut and warehouse.value("versions.last_line_changes_any", fresh=fresh):
                    raise InputError(CUT_IN_MID_LINE)
    removals = _carry_out(warehouse, kind, path, compared, run_id) if compared else []
    remaining = {
        file_id: count_rows(warehouse, kind, file_id)
        for file_id in {*compared, previous}
        if file_id is not None
    }
    for file_id, rows in remaining.items():
        if not rows:
            kind.forget(warehouse, file_id)
            warehouse.execute("files.retire", file_id=file_id, run_id=run_id)
    if removals and (shrunk := [file_id for file_id in compared if remaining[file_id]]):
        warehouse.execute("files.list_aircraft_anew", file_ids=shrunk)
    return removals, 0 if previous is None else remaining[previous]


def _judge(warehouse: Warehouse, kind: InputKind, fresh: int, previous: int | None) -> None:
    """Fill ``verdicts``, which the rows that are simply repeated stay out of."""
    versions = {"fresh": fresh, "previous": previous}
    doubt = "doubt_changed_acquisitions" if kind.folder == "indicators" else "doubt_all"
    warehouse.execute(f"versions.{doubt}", **versions)
    if not warehouse.value("versions.find_differences", **versions):
        return
    warehouse.execute("versions.find_relabelled", **versions)
    if kind.folder == "maintenance":
        warehouse.execute("versions.find_reworded", **versions)
    is_untimed = bool(kind.keys) and "timestamp" not in kind.keys
    if is_untimed or warehouse.value("versions.lacks_any_since_its_start", **versions):
        warehouse.execute("versions.find_missing", **versions)
        query = "find_removed_untimed" if is_untimed else "find_removed"
        warehouse.execute(f"versions.{query}", is_register=kind.is_register, **versions)


def _carry_out(
    warehouse: Warehouse, kind: InputKind, path: str, compared: Sequence[int], run_id: str
) -> list[Removal]:
    tally: dict[str, dict[int, int]] = defaultdict(dict)
    for verdict, file_id, rows in warehouse.execute("versions.tally").fetchall():
        tally[verdict][file_id] = rows
    removals = []
    for reason in (CORRECTED, REMOVED):
        if tally[reason]:
            removals.append(put_away(warehouse, kind, path, reason, tally[reason], run_id))
            warehouse.execute(
                "versions.list_removed",
                removal_id=removals[-1].id,
                verdict=reason,
                most=_MOST_LISTED,
            )
    for file_id in compared:
        if file_id in tally[_KEPT]:
            on_table(warehouse, "rows.delete_unless_kept", kind.tables[0], file_id=file_id)
            delete_orphans(warehouse, kind.tables, file_id)
        else:
            kind.forget(warehouse, file_id)
    return removals
