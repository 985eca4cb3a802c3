"""What people decided, in SQLite: a run never locks it, and never writes over it."""

import datetime as dt
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError, RotorwatchError
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.connection import Warehouse, named_sql, sql_files

_WAIT_S = 30
_TIMES = {"at", "timestamp", "data_until", "recorded_at", "undone_at", "reviewed_at", "queued_at"}


class Change:
    """What one person does at one time. Its statements are given ``:by`` and ``:at``."""

    def __init__(self, connection: sqlite3.Connection, by: str, request: str | None) -> None:
        self._connection, self.by, self.request = connection, by, request
        self.at = clock.now().isoformat(timespec="seconds")

    def run(self, name: str, /, **values: Any) -> list[dict[str, Any]]:
        return _run(self._connection, name, {"by": self.by, "at": self.at} | values)

    def audit(
        self, action: str, alert: Mapping[str, Any] | None = None, **told: str | None
    ) -> None:
        """``told`` may have aircraft, subject, outcome, detail and note."""
        alert = alert or {}
        place = {name: alert.get(name) for name in ("aircraft", "subject")}
        values = dict.fromkeys(("outcome", "detail", "note")) | place | told
        self.run("audit", action=action, alert_id=alert.get("id"), request=self.request, **values)


class Decisions:
    def __init__(self, workspace: Workspace) -> None:
        self._path = workspace.decisions_file

    def read(self, name: str, /, **values: Any) -> list[dict[str, Any]]:
        return self.write(name, **values) if self._path.exists() else []

    def write(self, name: str, /, **values: Any) -> list[dict[str, Any]]:
        with self._connected() as connection:
            return _run(connection, name, values)

    @contextmanager
    def changing(self, by: str, request: str | None = None) -> Iterator[Change]:
        """All of it is stored or none, and nobody else writes meanwhile."""
        with self._connected() as connection:
            connection.execute("BEGIN IMMEDIATE")
            yield Change(connection, by, request)
            connection.execute("COMMIT")

    def pins(self) -> dict[str, int]:
        return {row["name"]: row["version"] for row in self.read("pins")}

    def last_alert_id(self) -> int:
        return max((row["last_id"] for row in self.read("last_alert_id")), default=0)

    def fleet_id(self) -> str:
        return self.write("fleet_id")[0]["id"]

    def pass_to(self, warehouse: Warehouse, query: str) -> None:
        """Run a query that takes the alerts' decisions and work orders into the warehouse."""
        if self.read("has_changed_alerts"):
            warehouse.execute(
                query,
                decisions=json.dumps(self.read("on_alerts"), default=str),
                work_orders=json.dumps(self.read("work_orders")),
                shape=_shape_of(warehouse, "alert_decisions"),
            )

    def pass_maintenance(
        self, warehouse: Warehouse, query: str, until: dt.datetime = clock.END_OF_TIME
    ) -> None:
        """Run a query that takes in the entries which were in force just before ``until``."""
        rows = json.dumps(self.read("entries_in_force", until=until.isoformat()), default=str)
        warehouse.execute(query, rows=rows, shape=_shape_of(warehouse, "desk_maintenance"))

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self._path, _WAIT_S, isolation_level=None)) as connection:
                connection.row_factory = sqlite3.Row
                self._migrate(connection)
                yield connection
        except sqlite3.Error as error:
            raise RotorwatchError(f"{self._path}: {error}") from error

    def _migrate(self, connection: sqlite3.Connection) -> None:
        migrations = list(sql_files("decisions").values())
        if _version(connection) > len(migrations):
            raise ConfigurationError(f"{self._path} is from a newer Rotorwatch; upgrade Rotorwatch")
        if _version(connection) == len(migrations):
            return
        connection.execute("BEGIN IMMEDIATE")
        # Asked again under the lock, in case another process has just done it.
        for script in migrations[_version(connection) :]:
            for statement in script.split(";\n"):
                connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {len(migrations)}")
        connection.execute("COMMIT")


def _shape_of(warehouse: Warehouse, table: str) -> str:
    """A list of the table's rows, as ``from_json`` takes its type."""
    rows = warehouse.connection.table(f"store.{table}")
    return json.dumps([dict(zip(rows.columns, map(str, rows.types), strict=True))])


def _run(
    connection: sqlite3.Connection, name: str, values: Mapping[str, Any]
) -> list[dict[str, Any]]:
    # A terminal in another encoding hands over bytes that are not UTF-8.
    storable = {
        key: value.encode(errors="replace").decode() if isinstance(value, str) else value
        for key, value in values.items()
    }
    rows = [dict(row) for row in connection.execute(named_sql(f"decisions.{name}"), storable)]
    for row in rows:
        for column in _TIMES.intersection(row):
            with suppress(TypeError, ValueError):  # it is empty
                row[column] = dt.datetime.fromisoformat(row[column])
    return rows


def _version(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]
