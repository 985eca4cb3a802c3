"""One vibration acquisition: its verdicts, what they were judged on, and its spectra."""

import datetime as dt

from fastapi import APIRouter
from fastapi.responses import Response

from rotorwatch.core.errors import InputError, explain
from rotorwatch.desk import links
from rotorwatch.desk.charts.plots import Plot
from rotorwatch.desk.charts.spectra import raw_plots
from rotorwatch.desk.grid import Column, Grid
from rotorwatch.desk.visit import Visiting, Windowed, not_found
from rotorwatch.gearbox.description import Catalogue
from rotorwatch.gearbox.findings import level_of
from rotorwatch.gearbox.presentation import picture_chart
from rotorwatch.gearbox.readings import Measurement
from rotorwatch.gearbox.settings import Settings
from rotorwatch.ingest.inbox import inbox_of
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.fleet import stored_fleet

router = APIRouter()

_VERDICTS = (
    Column("level", "Level, if it persists", is_badge=True),
    Column("component", "Component", links.component),
    Column("answer", "Verdict"),
    Column("defect", "Defect, or the nearest"),
    Column("strength", "Times the limit", decimals=2),
    Column("sensor", "Sensor"),
    Column("detail", "Evidence"),
)


@router.get("/acquisition")
def one_acquisition(
    visit: Visiting, window: Windowed, aircraft: str, timestamp: dt.datetime, gearbox: str = ""
) -> Response:
    settings = visit.site.settings.of(IngestSettings)
    with visit.published.warehouse() as warehouse:
        found = warehouse.records(
            "desk_flights.acquisition", aircraft=aircraft, timestamp=timestamp
        )
        if not found:
            raise not_found(f"acquisition on {aircraft} at {timestamp}")
        catalogue = Catalogue(stored_fleet(warehouse))
        inbox = inbox_of(visit.workspace, settings, warehouse)
    row = next((r for r in found if (r["gearbox"] or "").lower() == gearbox.lower()), found[0])
    saved = row["summary"], row["details"], row["spectra"]
    measurement = Measurement.from_row(*saved) if row["summary"] else None
    verdicts = (measurement.summary.verdicts or []) if measurement else []
    verdicts = sorted(verdicts, key=lambda each: each.rank)
    stored = measurement.pictures if measurement else {}
    order = [*(each.component for each in verdicts), *stored]
    pictures = {name: stored[name] for name in order if name in stored}
    spectra: list[Plot] = []
    waveforms: list[Plot] = []
    problem = None
    try:
        _, described = catalogue.find(aircraft, row["gearbox"])
        reading = settings.for_file(row["path"])
        spectra, waveforms = raw_plots(
            row,
            described,
            inbox,
            reading,
            window,
            verdicts,
            lambda place: visit.window(len(pictures) + place),
        )
    except (InputError, OSError) as error:
        problem = explain(error)
    red_strength = visit.site.settings.of(Settings).red_strength
    rows = [
        each._asdict() | {"aircraft": aircraft, "level": level_of(each, red_strength)}
        for each in verdicts
    ]
    return visit.page(
        "acquisition.html",
        about=row,
        others=[each for each in found if each is not row],
        summary=measurement and measurement.summary,
        verdicts=Grid("verdicts", "Verdicts", _VERDICTS, rows, "It has not been diagnosed."),
        pictures=[picture_chart(name, [("", picture)]) for name, picture in pictures.items()],
        spectra=spectra,
        waveforms=waveforms,
        problem=problem,
    )
