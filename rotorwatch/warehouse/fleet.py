"""The fleet as the warehouse knows it, so that analyses need no inbox."""

import json

from rotorwatch.core.fleet import Fleet
from rotorwatch.warehouse.connection import Warehouse


def stored_fleet(warehouse: Warehouse) -> Fleet:
    types = json.loads(warehouse.value("files.fleet") or "{}")
    return Fleet(types, dict(warehouse.execute("files.aircraft_types").fetchall()))
