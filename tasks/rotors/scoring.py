"""Scores the flights that a model has not yet seen, and stores what it finds."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pandas as pd

from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import explain
from rotorwatch.core.progress import Progress
from rotorwatch.core.recording import Recording
from rotorwatch.rotors.identification import SEVERAL
from rotorwatch.rotors.model import Assessment, RotorModel
from rotorwatch.rotors.presentation import condensed
from rotorwatch.rotors.settings import RotorsTable
from rotorwatch.rotors.signals import AIRBORNE_CHANNELS
from rotorwatch.rotors.verdicts import rotor_names
from rotorwatch.tasks.context import Context
from rotorwatch.tasks.rotors.first_flights import direct_channels
from rotorwatch.tracking.registry import Registered
from rotorwatch.warehouse.recordings import FlightEntry, load_recording


def load(context: Context, entry: FlightEntry, table: RotorsTable) -> Recording:
    channels = (*table.channels, *AIRBORNE_CHANNELS, *direct_channels(entry))
    # Even with no clock, a flight has a day, which places it among the adjustments.
    return replace(load_recording(context.warehouse, entry, channels), start=entry.timestamp)


def identity(entry: FlightEntry) -> tuple[object, ...]:
    """All that a verdict depends on, besides the model."""
    return entry.digest, entry.aircraft, entry.flight, entry.timestamp, entry.airframe


def score_flights(
    context: Context, entries: list[FlightEntry], registered: Registered[RotorModel]
) -> tuple[list[str], int]:
    """Each flight's key in ``store.rotor_assessments``, and how many had to be scored."""
    model, warehouse = registered.model, context.warehouse
    keys = [release_digest_of(identity(entry), registered.digest) for entry in entries]
    known = set(warehouse.arrays("rotors.keys")["key"])
    new = {key: entry for key, entry in zip(keys, entries, strict=True) if key not in known}
    assessed = context.map(
        partial(assess, model),
        (load(context, entry, model.table) for entry in new.values()),
        Progress("Rotors", len(new), "flights"),
    )
    verdicts, votes, statistics = [], [], []
    for key, found in zip(new, assessed, strict=True):
        verdicts.append(_verdict_row(found, model.method) | {"key": key})
        votes += [
            asdict(vote) | {"key": key, "method": method, "candidates": _joined(vote.candidates)}
            for method, vote in found.verdict.votes.items()
        ]
        if found.statistics is not None:
            statistics.append(found.statistics.assign(key=key))
    warehouse.append("rotor_assessments", pd.DataFrame(verdicts))
    warehouse.append("rotor_votes", pd.DataFrame(votes))
    if statistics:
        warehouse.append("rotor_statistics", pd.concat(statistics, ignore_index=True))
    return keys, len(new)


def assess(model: RotorModel, recording: Recording) -> Assessment:
    try:
        found = model.assess(recording)
    except Exception as error:  # one flight must not cost the others their verdicts
        return Assessment("unusable", note=f"scoring failed: {explain(error)}")
    if found.statistics is None:
        return found
    return replace(found, statistics=condensed(found.statistics))


def _verdict_row(found: Assessment, method: str) -> dict[str, Any]:
    row = dict(vars(found.verdict))
    vote, rotors = row.pop("votes").get(method), row.pop("rotors")
    if rotors and vote and (vote.answer == SEVERAL or vote.answer != row["identified"]):
        vote = None  # the motor outputs gave the answer
    return row | {
        "status": found.status,
        "note": found.note,
        "rotor": rotors[0] if len(rotors) == 1 else None,
        "candidates": _joined(vote.candidates if vote else rotor_names(rotors)),
        "agreement": vote.agreeing / vote.windows if vote else None,
    }


def _joined(candidates: tuple[str, ...]) -> str | None:
    return ", ".join(candidates) or None
