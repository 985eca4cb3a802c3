"""Tells the analyst when a new model sees less than the one before it."""

import datetime as dt

import pandas as pd

from rotorwatch.core import clock
from rotorwatch.core.wording import count, listing
from rotorwatch.pipeline.context import Context
from rotorwatch.rotors import sensitivity
from rotorwatch.rotors.identification import HEALTHY
from rotorwatch.rotors.model import RotorModel
from rotorwatch.tracking.registry import Registered

_TOLD_FOR = dt.timedelta(days=7)


def sensitivity_notices(
    context: Context,
    type_name: str,
    models: tuple[Registered[RotorModel] | None, Registered[RotorModel]],
    earlier_flights: pd.DataFrame,
) -> list[str]:
    """``models`` are last night's and tonight's, and ``earlier_flights`` last night's verdicts."""
    before, after = models
    opening = f"Rotors, {type_name}: the model {after.label} is less sensitive"
    if before is None or before.digest == after.digest:
        is_recent = clock.now() - after.registered_at < _TOLD_FOR and not after.is_pinned
        earlier = context.earlier_outcome().notices if before and is_recent else []
        return [notice for notice in earlier if notice.startswith(opening)]

    flights = context.warehouse.frame("rotors.flights", type=type_name).merge(
        earlier_flights[earlier_flights["model"] == before.label],
        on=["aircraft", "flight"],
        suffixes=("", "_before"),
    )
    names = flights["aircraft"] + " " + flights["flight"]
    was_flagged = flights["label"].isna() & (flights["score_before"] > 1)
    losses = sensitivity.losses(before.model, after.model)
    if (is_missed := was_flagged & ~(flights["score"] > 1)).any():
        losses.insert(
            0,
            f"it passes {is_missed.sum():,} of the {count(int(was_flagged.sum()), 'flight')} "
            f"that had been flagged ({listing(names[is_missed], 3)})",
        )
    if not losses:
        return []
    is_new = (flights["label"] == HEALTHY) & (flights["label_before"] != HEALTHY)
    cause = f", now that the healthy flights include {listing(names[is_new])}" * bool(is_new.any())
    undo = f", or go back with: rotorwatch models pin {before.name} {before.version}"
    return [
        f"{opening} than the last{cause}: {'; '.join(losses[:4])}. "
        f"Check the labels{undo if before.version else '.'}"
    ]
