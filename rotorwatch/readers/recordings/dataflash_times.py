"""The time of each DataFlash message, which early logs give for few types or none."""

from collections.abc import Mapping

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, run_numbers, run_starts
from rotorwatch.core.errors import InputError
from rotorwatch.core.wording import listing
from rotorwatch.readers.recordings.dataflash import Stream
from rotorwatch.readers.recordings.log import Log
from rotorwatch.readers.recordings.messages import BOOT_SPACING_S, out_of_sequence, reboot_rows

WEEK_S = 604_800
_EARLY_TUNING_HZ = 10
_LONG_STEP_S = 2
_SILENCE_S = 600


def time_field(stream: Stream) -> str | None:
    """The field that holds the time since boot."""
    # In early logs a GPS message's TimeMS is the time of week, and T the time since boot.
    names = ("TimeUS", "T" if "Week" in stream.fields else "TimeMS")
    return next((name for name in names if stream.is_numeric(name)), None)


def message_times(streams: Mapping[str, Stream], log: Log) -> dict[str, Floats]:
    """Seconds for each message of each type. Each boot is far later than the last."""
    times = {
        name: stream.fields[field] / (1e6 if field == "TimeUS" else 1e3)
        for name, stream in streams.items()
        if (field := time_field(stream))
    }
    times = times or _early_clock(streams, log)
    clock = max(times, key=lambda name: len(times[name]))
    is_known = ~np.isnan(times[clock])
    reboots = streams[clock].positions[is_known][reboot_rows(times[clock][is_known]) - 1]
    for name, seconds in times.items():
        times[name] = seconds + BOOT_SPACING_S * np.searchsorted(reboots, streams[name].positions)
    untimed = [name for name in streams if name not in times]
    if untimed or not is_known.all():
        order = np.sort(np.concatenate([stream.positions for stream in streams.values()]))
        is_known[is_known] = ~out_of_sequence(times[clock][is_known])
        anchors = np.searchsorted(order, streams[clock].positions[is_known]), times[clock][is_known]
        if not is_known.any():
            raise InputError("it is an ArduPilot log in which every time is damaged")
        for name in (*untimed, clock):
            places = np.searchsorted(order, streams[name].positions)
            borrowed = _borrowed(places, *anchors, len(order))
            times[name] = np.where(np.isnan(own := times.get(name, borrowed)), borrowed, own)
    if untimed:
        log.notes.append(
            f"messages with no time take that of the {clock} message before them: "
            f"{listing(sorted(untimed))}"
        )
    return times


def _early_clock(streams: Mapping[str, Stream], log: Log) -> dict[str, Floats]:
    """Copter 3.0 has only the GPS time of week, and indoors only the pace of its own loop."""
    gps = streams.get("GPS")
    if gps and (field := next(filter(gps.is_numeric, ("Time", "TimeMS")), None)):
        seconds = gps.fields[field] / 1e3
        has_fix = (seconds > 0) & (seconds <= WEEK_S)
        if gps.is_numeric("Status"):
            has_fix &= gps.fields["Status"] >= 2
        if has_fix.sum() > 1:
            seconds[has_fix] = np.unwrap(seconds[has_fix], period=WEEK_S)
            return {"GPS": np.where(has_fix, seconds, np.nan)}
    if "CTUN" in streams and "ThrIn" in streams["CTUN"].fields:
        log.notes.append(
            f"it has no clock, so its CTUN messages were taken to be {_EARLY_TUNING_HZ} a second"
        )
        return {"CTUN": np.arange(len(streams["CTUN"].positions)) / _EARLY_TUNING_HZ}
    raise InputError("it is an ArduPilot log whose messages carry no time field, with no GPS time")


def _borrowed(places: Ints, anchors: Ints, seconds: Floats, total: int) -> Floats:
    """Times for the messages at ``places`` among ``total``, from those of the ``anchors``.

    Messages of a type that follow one anchor share the time until the next. Where anchors are far
    apart, and beyond their ends, time passes at the pace of the messages.
    """
    steps = np.diff(seconds)
    is_usual = (steps >= 0) & (steps < _SILENCE_S)
    pace = steps[is_usual].sum() / max(np.diff(anchors)[is_usual].sum(), 1)
    edges = np.r_[-1, anchors, total]
    spans = np.diff(edges) * pace
    spans[1:-1] = np.where(is_usual, steps, spans[1:-1])
    starts = np.r_[seconds[0] - spans[0], seconds]
    slot = np.searchsorted(edges, places, side="right") - 1
    firsts = run_starts(slot)
    runs = run_numbers(firsts, len(slot))
    by_rank = (np.arange(len(slot)) - firsts[runs]) / np.diff(firsts, append=len(slot))[runs]
    by_place = (places - edges[slot]) / np.diff(edges)[slot]
    is_long = (spans[slot] > _LONG_STEP_S) | (slot == 0)
    return starts[slot] + spans[slot] * np.where(is_long, by_place, by_rank)
