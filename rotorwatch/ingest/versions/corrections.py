"""What a file's new version does to the rows of those before it.

A row that it repeats moves to it. One that it corrects, or leaves out of the span that it covers,
is removed and kept for restoring. All others stay, under the version that brought them. A copy
that broke off takes nothing away: it loads if it holds only whole rows, and is otherwise set aside.
"""

from collections import defaultdict
from collections.abc import Sequence

from rotorwatch.core.errors import InputError
from rotorwatch.ingest.kinds.kind import InputKind
from rotorwatch.ingest.versions.entries import showing_entries
from rotorwatch.ingest.versions.removals import CORRECTED, REMOVED, Removal, count_rows, put_away
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.file_rows import delete_orphans, on_table

_KEPT = "kept"
_MOST_LISTED = 10_000
CUT_IN_MID_LINE = (
    "it has shrunk and stops in the middle of a line, as if only partly copied; "
    "if it is whole, end it with a line break"
)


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
    kind.recall(warehouse, held)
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
