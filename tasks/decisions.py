"""Takes the maintenance that people recorded from alerts into a run."""

from rotorwatch.ingest.respelling import follow_fleet
from rotorwatch.tasks.run import Run
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.fleet import stored_fleet


def take_in_maintenance(run: Run, warehouse: Warehouse) -> None:
    """Once, at the start, so that every step sees the same. A replay gets what was known then."""
    before = warehouse.value("desk.maintenance_digest")
    Decisions(run.workspace).pass_maintenance(warehouse, "desk.copy_maintenance", run.until)
    if warehouse.value("desk.maintenance_digest") != before:
        follow_fleet(warehouse, stored_fleet(warehouse))
        # It vouches only for files, and the faults and baselines behind it have changed.
        warehouse.clear("threshold_checkpoint")
