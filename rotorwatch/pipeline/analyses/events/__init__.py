"""The ``events`` analysis: scan every recording, store, publish the figures, and alert."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from rotorwatch.core.history import RENEWING_EVENTS
from rotorwatch.core.outcome import Coverage, Outcome
from rotorwatch.core.text.wording import count, listing
from rotorwatch.events import presentation
from rotorwatch.events.findings import SUBJECT, Repair, coverage_of, find, unchecked_now
from rotorwatch.events.results import Logged
from rotorwatch.events.settings import Settings
from rotorwatch.pipeline.analyses.events.scanning import Failed, scan_fleet
from rotorwatch.pipeline.analyses.events.store import publish, store_results
from rotorwatch.pipeline.context import Context, NoInputError
from rotorwatch.tracking.tracker import TrackedRun

TABLES = ("event_flights", "events", "events_unchecked", "flight_figures")


def analyse(context: Context) -> Outcome:
    settings = context.settings.of(Settings)
    flights, failed, why_none = scan_fleet(context)
    store_results(context, flights)
    unscanned = {(each.entry.aircraft, each.entry.flight) for each in failed}
    publish(context, flights if settings.make_indicators else [], unscanned)
    if not flights and not failed:
        raise NoInputError(why_none)

    by_aircraft, repairs = defaultdict(list), _repairs(context)
    for logged in flights:
        by_aircraft[logged.aircraft].append(logged)
    losses = _losses(context)
    sections = [
        section
        for own in by_aircraft.values()
        for section in (
            presentation.doubts_section(own, losses),
            presentation.aircraft_section(own),
        )
    ]
    _track(context, flights, failed, settings)
    return Outcome(
        summary=_summary(flights, by_aircraft),
        findings=[
            f for name, own in by_aircraft.items() for f in find(own, repairs[name], settings)
        ],
        coverage=[
            *(entry for own in by_aircraft.values() for entry in coverage_of(own)),
            *_not_assessed(context, failed),
        ],
        sections=[
            *(presentation.fleet_sections(flights, by_aircraft) if flights else ()),
            *filter(None, sections),
        ],
        failures=list(dict.fromkeys(each.reason for each in failed))[:20],
    )


def _losses(context: Context) -> dict[tuple[str, str], list[str]]:
    losses = defaultdict(list)
    for row in context.warehouse.records("events.channel_losses"):
        said = f"{row['share_lost']:.0%} of {row['channel']} was dropped: {row['reason']}"
        losses[row["aircraft"], row["flight"]].append(said)
    return losses


def _repairs(context: Context) -> dict[str, list[Repair]]:
    repairs = defaultdict(list)
    for row in context.maintenance():
        if row["event"] in RENEWING_EVENTS:
            repairs[row["aircraft"]].append((row["timestamp"], row["subject"]))
    return repairs


def _not_assessed(context: Context, failed: Sequence[Failed]) -> list[Coverage]:
    """It names every subject with an earlier finding, which is what keeps that alert standing."""
    newest = {each.entry.aircraft: each for each in failed}
    earlier = context.earlier_outcome().findings if failed else []
    places = {(name, SUBJECT) for name in newest}
    places |= {(f.aircraft, f.subject) for f in earlier if f.aircraft in newest}
    return [
        Coverage(
            aircraft=aircraft,
            subject=subject,
            status="not_assessed",
            last_data=newest[aircraft].entry.timestamp,
            detail=newest[aircraft].reason,
        )
        for aircraft, subject in sorted(places)
    ]


def _tally(flights: Sequence[Logged]) -> Counter[str]:
    return Counter(
        "handling" if logged.rules[event.rule].kind == "handling" else event.level
        for logged in flights
        for event in logged.scan.events
    )


def _summary(flights: Sequence[Logged], by_aircraft: dict[str, list[Logged]]) -> list[str]:
    tally, ruled = _tally(flights), [logged for logged in flights if logged.rules]
    hours = sum(logged.scan.usage.airborne_hours or 0 for logged in ruled)
    unchecked = {name for own in by_aircraft.values() for name in unchecked_now(own)}
    unruled = [name for name, own in by_aircraft.items() if not own[-1].rules]
    lines = {
        f"{count(len(ruled), 'log')}, {hours:,.1f} h flown: {tally['red']:,} red and "
        f"{tally['amber']:,} amber events; {tally['handling']:,} in handling": ruled,
        f"{count(len(unchecked), 'rule')} lacked a channel or a limit; see the view event_checks": (
            unchecked
        ),
        f"no rule applies to {listing(unruled)}; set class under [types.TYPE.events] "
        "in fleet.toml": unruled,
    }
    return [line for line, applies in lines.items() if applies]


def _track(
    context: Context, flights: Sequence[Logged], failed: Sequence[Failed], settings: Settings
) -> None:
    tally = _tally(flights)
    metrics = {f"events_{name}": float(tally[name]) for name in ("red", "amber", "handling")}
    metrics |= {
        "flights": len(flights),
        "flights_failed": len(failed),
        "checks_made": sum(len(logged.scan.checked) for logged in flights),
        "checks_not_made": sum(len(logged.scan.unchecked) for logged in flights),
        "airborne_hours": sum(logged.scan.usage.airborne_hours or 0 for logged in flights),
    }
    context.track(TrackedRun("events", params=settings.model_dump(), metrics=metrics))
