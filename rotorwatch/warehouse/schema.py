"""Numbered migrations for the tables. Views hold no data, and are simply made anew."""

import hashlib

from rotorwatch import __version__
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.warehouse.archive_files import define_view, listed_files
from rotorwatch.warehouse.connection import Warehouse, sql_files


def applied_migrations(warehouse: Warehouse) -> set[str]:
    if not warehouse.value("schema.is_started"):
        return set()
    return {row["name"] for row in warehouse.records("schema.applied")}


def pending_migrations(warehouse: Warehouse) -> list[str]:
    """The migrations still to apply. A warehouse from a newer release is refused."""
    applied = applied_migrations(warehouse)
    if unknown := applied - sql_files("migrations").keys():
        raise ConfigurationError(
            f"this workspace was written by a newer Rotorwatch (it has migration {max(unknown)}, "
            f"unknown to {__version__}); upgrade Rotorwatch. Nothing was changed"
        )
    return [name for name in sql_files("migrations") if name not in applied]


def is_current(warehouse: Warehouse) -> bool:
    return not pending_migrations(warehouse) and warehouse.value("schema.views") == _views_digest(
        warehouse
    )


def migrate(warehouse: Warehouse) -> None:
    if is_current(warehouse):
        return
    for name in pending_migrations(warehouse):
        with warehouse.transaction():
            warehouse.connection.execute(sql_files("migrations")[name])
            warehouse.execute("schema.record", name=name, release=__version__)
    with warehouse.transaction():
        define_view(warehouse)
        for definitions in sql_files("views").values():
            warehouse.connection.execute(definitions)
        warehouse.execute("schema.record_views", digest=_views_digest(warehouse))


def _views_digest(warehouse: Warehouse) -> str:
    texts = [*sql_files("views").values(), *map(str, listed_files(warehouse))]
    return hashlib.sha256("".join(texts).encode(errors="replace")).hexdigest()
