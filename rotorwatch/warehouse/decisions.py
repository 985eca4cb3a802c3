"""What people decided, in SQLite: a run never locks it, and never writes over it."""

import json
import sqlite3
from contextlib import closing
from typing import Any

from rotorwatch.core.errors import ConfigurationError, RotorwatchError
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.statements import named_sql, sql_files

_WAIT_S = 30
_SHAPE = {
    "sequence": "INTEGER",
    "alert_id": "INTEGER",
    "state": "VARCHAR",
    "decided_by": "VARCHAR",
    "decided_at": "TIMESTAMP",
    "finding": "VARCHAR",
}


class Decisions:
    def __init__(self, workspace: Workspace) -> None:
        self._path = workspace.decisions_file

    def read(self, name: str, /, **values: Any) -> list[dict[str, Any]]:
        return self.write(name, **values) if self._path.exists() else []

    def write(self, name: str, /, **values: Any) -> list[dict[str, Any]]:
        try:
            with closing(sqlite3.connect(self._path, _WAIT_S, isolation_level=None)) as connection:
                connection.row_factory = sqlite3.Row
                self._migrate(connection)
                rows = connection.execute(named_sql(f"decisions.{name}"), values)
                return [dict(row) for row in rows]
        except sqlite3.Error as error:
            raise RotorwatchError(f"{self._path}: {error}") from error

    def pins(self) -> dict[str, int]:
        return {row["name"]: row["version"] for row in self.read("pins")}

    def fleet_id(self) -> str:
        return self.write("fleet_id")[0]["id"]

    def pass_to(self, warehouse: Warehouse, query: str) -> None:
        """Run a query that takes the decisions on alerts into the warehouse."""
        if decisions := self.read("on_alerts"):
            warehouse.execute(query, decisions=json.dumps(decisions), shape=json.dumps([_SHAPE]))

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


def _version(connection: sqlite3.Connection) -> int:
    return connection.execute("PRAGMA user_version").fetchone()[0]
