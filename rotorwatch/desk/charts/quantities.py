"""What kind of quantity each of a component's series is, and its rotor vectors as polar charts."""

import numpy as np

from rotorwatch.core.content import Chart
from rotorwatch.core.history import RENEWING_EVENTS
from rotorwatch.core.quantities import Quantity, in_degrees
from rotorwatch.thresholds.quantities.polar import polar_chart
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet


def quantities_of(warehouse: Warehouse, aircraft: str, component: str) -> dict[str, Quantity]:
    """Those that are not plain levels, as the last run judged them."""
    type_name = stored_fleet(warehouse).type_of(aircraft)
    rows = warehouse.records("desk_parts.kinds", type=type_name, component=component)
    return {row.pop("indicator"): Quantity(**row) for row in rows}


def polar_charts(
    warehouse: Warehouse, aircraft: str, component: str, only: str | None = None
) -> list[Chart]:
    """With ``only``, just that of the vector which that series is a part of."""
    names, charts = {"aircraft": aircraft, "component": component}, []
    for angle, quantity in quantities_of(warehouse, aircraft, component).items():
        if not (amplitude := quantity.amplitude) or only not in (None, angle, amplitude):
            continue
        own = warehouse.arrays("desk_parts.vector", angle=angle, amplitude=amplitude, **names)
        work = [
            (np.datetime64(row["timestamp"]), row["event"])
            for row in warehouse.records("desk_pages.maintenance", **names)
            if row["event"] in RENEWING_EVENTS
        ]
        vectors = own["length"] * np.exp(1j * np.radians(in_degrees(angle, own["angle"])))
        if len(vectors):
            title = f"{amplitude} and {angle}"
            charts.append(polar_chart(title, amplitude, own["timestamp"], vectors, work))
    return charts
