"""What the analyses read is what the views show, however it arrived and however it is batched."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.ingest.kinds.indicators import settle_values
from rotorwatch.warehouse import flight_state
from rotorwatch.warehouse import histories as value_blocks
from rotorwatch.warehouse.draft import drafting, open_draft
from rotorwatch.warehouse.histories import Histories
from rotorwatch.warehouse.reading import open_published

START = pd.Timestamp("2026-01-01")
KEY = ["aircraft", "timestamp", "component", "indicator"]


def readings(rng, days, aircraft="ABC"):
    """With gaps, and with flight numbers that come round again."""
    places = [list(aircraft), START + pd.to_timedelta(days, "D"), ["gear", "pump", "fan"], "xyz"]
    frame = pd.MultiIndex.from_product(map(list, places), names=KEY).to_frame(index=False)
    frame = frame.assign(operation=frame["timestamp"].dt.day % 4, value=rng.random(len(frame)))
    return frame.sample(frac=0.6, random_state=rng)


def states(rng, days, parameters):
    times = [START + pd.Timedelta(days=day, seconds=s) for day in days for s in (-11, -4, 0, 9)]
    frame = pd.MultiIndex.from_product([list("ABC"), times], names=KEY[:2]).to_frame(index=False)
    values = pd.DataFrame(rng.random((len(frame), len(parameters))), columns=list(parameters))
    frame = pd.concat([frame, values.mask(values < 0.2)], axis=1).assign(fixed=0.1)
    return frame.sample(frac=0.8, random_state=rng)


@pytest.fixture(scope="module")
def fleet(make_bench):
    """Three nights: the second overlaps the first, and the third brings a new aircraft late."""
    bench, rng = make_bench(), np.random.default_rng(0)
    nights = [(range(4, 10), "AB", "pq"), (range(8, 14), "AB", "rqp"), (range(6), "BC", "q")]
    for night, (days, aircraft, parameters) in enumerate(nights):
        bench.write(f"indicators/{night}.parquet", readings(rng, days, aircraft))
        bench.write(f"flight_state/{night}.parquet", states(rng, days, parameters))
        bench.ingest()
    return bench


def test_settling_what_is_new_leaves_what_settling_everything_does(fleet):
    tables = ("indicator_overlaps", "acquisitions", "measured_series")
    before = [fleet.rows(f"FROM store.{table} ORDER BY ALL") for table in tables]
    with drafting(fleet.workspace), open_draft(fleet.workspace) as warehouse:
        settle_values(warehouse)
    assert [fleet.rows(f"FROM store.{table} ORDER BY ALL") for table in tables] == before
    assert before[0]
    assert fleet.rows(
        "SELECT aircraft, component, indicator, first_at "
        "FROM store.measured_series JOIN store.series USING (series_id) ORDER BY ALL"
    ) == fleet.rows(
        "SELECT aircraft, component, indicator, min(timestamp) FROM indicators GROUP BY ALL "
        "ORDER BY ALL"
    )


@pytest.mark.parametrize("at_once", [1, 7, 200, 10**6])
@pytest.mark.parametrize("is_cut", [False, True])
def test_histories_hold_the_views_values_and_mean_states(fleet, monkeypatch, at_once, is_cut):
    monkeypatch.setattr(value_blocks, "_CELLS_AT_ONCE", at_once)
    monkeypatch.setattr(flight_state, "_SAMPLES_AT_ONCE", at_once)
    until = START + dt.timedelta(days=11)
    with open_published(fleet.workspace) as warehouse:
        histories = list(Histories(warehouse, until if is_cut else END_OF_TIME))
    shown, samples = fleet.query("FROM indicators"), fleet.query("FROM flight_state")
    if is_cut:
        shown = shown[shown["timestamp"] < until]
    day = samples["timestamp"].dt.round("D")
    is_near = (samples["timestamp"] - day).abs() <= pd.Timedelta(seconds=10)
    means = samples.assign(timestamp=day)[is_near].pivot_table("value", KEY[:2], "parameter")

    assert [history.component for history in histories] == ["fan", "gear", "pump"]
    for history in histories:
        own = shown[shown["component"] == history.component]
        wanted = own.pivot_table("value", KEY[:2], "indicator")
        np.testing.assert_array_equal(history.values, wanted)
        acquisitions = history.acquisitions
        state = pd.DataFrame(acquisitions.state, wanted.index, acquisitions.parameters)
        np.testing.assert_allclose(state, means.reindex(wanted.index), rtol=1e-12)
        assert set(state["fixed"].dropna()) == {0.1}
