"""The ``aircraft/``, ``maintenance/``, ``limits/`` and ``labels/`` folders."""

import numpy as np

from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.ingest.event_words import event_of
from rotorwatch.ingest.records import Records, read_columns
from rotorwatch.ingest.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.warehouse.names import Source

_ALIASES = {"aircraft_id": "aircraft", "aircraft_type": "type", "serial_number": "serial"}


class Aircraft(TableKind):
    folder = "aircraft"
    tables = ("aircraft",)
    layout = Layout(required=("aircraft", "type"), aliases=_ALIASES)
    template_columns = layout.known
    keys = ("aircraft",)
    is_register = True

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        return read_columns(grid, settings, names=("aircraft", "type"))


class Maintenance(TableKind):
    folder = "maintenance"
    tables = ("maintenance",)
    layout = Layout(
        required=("aircraft", "timestamp", "component", "event"),
        optional=("onset", "serial", "note"),
        aliases=_ALIASES | {"notes": "note"},
    )
    template_columns = layout.known
    keys = ("aircraft", "timestamp", "component", "event")
    names_source = Source.RECORD
    read_with = frozenset({"event_words"})

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        records = read_columns(
            grid,
            settings,
            names=("aircraft", "component", "serial", "event"),
            prose=("note",),
            times=("timestamp", "onset"),
            optional=self.layout.optional,
        )
        events = records.frame["event"]
        meanings = {text: event_of(text, settings.event_words) for text in events.cat.categories}
        records.frame["event"] = (
            events.astype(object).map(meanings).astype("str").astype("category")
        )
        # A known fault is worth more than its onset, so a wrong onset does not lose the event.
        is_late = records.frame["onset"] > records.frame["timestamp"]
        records.frame["onset"] = records.frame["onset"].mask(is_late)
        late_rows = np.flatnonzero(is_late).tolist()
        records.lost_cells += [(row, "onset", "onset is after the event") for row in late_rows]
        return records


class Limits(TableKind):
    folder = "limits"
    tables = ("limits",)
    layout = Layout(
        required=("component", "indicator", "limit"), optional=("type", "level"), aliases=_ALIASES
    )
    template_columns = layout.known
    keys = ("type", "component", "indicator")
    is_register = True
    names_source = Source.RECORD

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        return read_columns(
            grid,
            settings,
            names=self.keys,
            keywords={"level": None},
            numbers=("limit",),
            optional=("level",),
        )


class Labels(TableKind):
    folder = "labels"
    tables = ("labels",)
    layout = Layout(required=("aircraft", "flight", "subject", "label"), aliases=_ALIASES)
    template_columns = layout.known
    keys = ("aircraft", "flight", "subject")
    names_source = Source.RECORD

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        keywords = {"subject": None, "label": ("healthy",)}
        return read_columns(grid, settings, names=("aircraft", "flight"), keywords=keywords)
