from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from rotorwatch.core.content import Chart
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.gearbox.history import Acquisition, Event, GearboxHistory, rescale_moments
from rotorwatch.gearbox.measure import measure_acquisition
from rotorwatch.gearbox.readings import Reading, Summary
from rotorwatch.gearbox.settings import Settings
from rotorwatch.ingest.kinds.vibration import Vibration
from rotorwatch.pipeline.analyses.gearbox.raw import RawSource, batch_sizes
from rotorwatch.simulate.gearbox import FLEET_TOML, TYPE
from rotorwatch.tracking.pictures import to_png
from rotorwatch.warehouse.decisions import Decisions
from tests.gearbox.support import (
    GEARBOX,
    NAME,
    START,
    WHEEL,
    channels,
    indicators,
    night,
    npz,
    prepare,
    simulated,
    write_days,
)

DAYS = [simulated(day, tooth_damage=3 * (day >= 10)) for day in range(14)]
MODEL = f"rotorwatch-gearbox-{TYPE}-{NAME}"


def series(bench, indicator):
    rows = indicators(bench).query("component == @WHEEL and indicator == @indicator")
    return rows.set_index(rows["timestamp"].dt.day - 1)["value"]


def statuses(bench):
    return {(c.aircraft, c.subject): c.status for c in bench.outcome("gearbox").coverage}


@pytest.fixture(scope="module")
def whole(make_bench):
    bench = prepare(make_bench())
    write_days(bench, DAYS)
    night(bench)
    return bench


@pytest.mark.parametrize(
    ("acquisitions", "size", "expected"),
    [
        ([1] * 3, 10, [1, 1, 1]),
        ([1] * 205, 10, [10] * 20 + [5]),
        ([99], 10, [50, 49]),
        ([99], 2**30, [99]),
        ([99, 1, 40], 10, [99, 1, 40]),
    ],
)
def test_small_files_go_together_and_a_lone_file_is_shared_out(acquisitions, size, expected):
    requests = [
        SimpleNamespace(file=RawSource(Path(str(file)), None, size, None))
        for file, number in enumerate(acquisitions)
        for _ in range(number)
    ]
    assert list(batch_sizes(requests, 2)) == expected


def test_every_indicator_lands(whole):
    found = indicators(whole)
    assert {name.partition(".")[0] for name in found["indicator"]} == {
        *("SO1", "SO2", "GE2", "STD", "RMS", "CREST", "KURTOSIS", "M6", "FM0", "FM4", "NA4", "NB4"),
        *("ENERGY_RATIO", "SIDEBAND_INDEX", "BPFO", "BPFI", "BSF", "FTF", "VAR_STD"),
    }
    assert whole.rows("SELECT DISTINCT file FROM indicators") == [("vibration/A-0.npz",)]
    assert set(statuses(whole).values()) == {"monitored"}


def test_the_tooth_is_named_from_the_day_that_it_shows(whole):
    (finding,) = whole.outcome("gearbox").findings
    assert (finding.subject, finding.names_defect, finding.ended) == (WHEEL, True, None)
    assert finding.first_seen == START + pd.Timedelta(days=10)
    assert finding.reason.startswith("A damaged tooth on the wheel.")
    healthy, damaged = (max(map(abs, line.y)) for line in finding.charts[0].lines)
    assert damaged > 2 * healthy
    assert whole.rows("SELECT component, defect, count(*) FROM diagnoses GROUP BY ALL") == [
        (WHEEL, "tooth", 4)
    ]


def test_the_var_spread_starts_after_its_baseline_and_rises_with_the_fault(whole):
    spread = series(whole, "VAR_STD.axial")
    assert list(spread.index) == list(range(6, 14))
    assert spread.loc[10:].min() > 1.5 * spread.loc[:9].max()


def test_na4_stays_against_the_healthy_variance(whole):
    na4, fm4 = series(whole, "NA4.axial"), series(whole, "FM4.axial")
    assert na4.loc[:9].median() == pytest.approx(3, rel=0.2)
    assert (na4.loc[10:] > 5 * fm4.loc[10:]).all()


def test_the_registered_model_gives_the_stored_spread(whole):
    residual = measure_acquisition(channels(DAYS[12]), GEARBOX).residuals["output"]
    turn = pd.DataFrame(residual.average.signal().T, columns=residual.sensors)
    found = whole.load_model(MODEL, 1).predict(turn.assign(shaft="output"))
    assert found["VAR_STD"][0] == pytest.approx(series(whole, "VAR_STD.axial")[12], rel=1e-3)
    assert whole.rows("SELECT DISTINCT model FROM vibration_acquisitions") == [(f"{MODEL}/1",)]
    assert any("var_order.output" in run.data.metrics for run in whole.mlflow_runs())


def test_the_aircraft_page_shows_the_damaged_gear(whole):
    (page,) = [each for each in whole.outcome("gearbox").sections if each.aircraft == "A"]
    charts = [block for block in page.blocks if isinstance(block, Chart)]
    assert [chart.title.partition(":")[0] for chart in charts] == [WHEEL, WHEEL]
    assert to_png(charts[0]).startswith(b"\x89PNG")


def test_nights_add_up_to_the_whole_even_as_raw_files_are_deleted(whole, bench):
    write_days(prepare(bench), DAYS[:4])
    night(bench)
    assert statuses(bench)["A", WHEEL] == "learning"
    (bench.inbox / "vibration/A-0.npz").unlink()
    write_days(bench, DAYS[4:], first_day=4)
    assert night(bench).summary == ["14 acquisitions, 10 newly measured"]
    assert_frame_equal(indicators(bench), indicators(whole))

    bench.write("fleet.toml", FLEET_TOML.replace("scale = 0.001", "scale = 0.002"))
    summary = night(bench).summary
    assert summary[0] == "14 acquisitions, 10 newly measured"
    assert "4 vibration acquisitions could not be measured again" in summary[1]
    ratio = series(bench, "STD.axial") / series(whole, "STD.axial")
    np.testing.assert_allclose(ratio, [1] * 4 + [2] * 10, rtol=1e-5)


def test_a_replay_uses_no_future_and_spoils_nothing(whole, bench):
    write_days(prepare(bench), DAYS)
    event = f"A,2025-03-12,{WHEEL},fault,2025-03-05"
    bench.write("maintenance/m.csv", f"aircraft,timestamp,component,event,onset\n{event}\n")
    assert night(bench, as_of="2025-03-09").summary == ["9 acquisitions, 9 newly measured"]
    cut = indicators(whole, before="2025-03-10")
    assert_frame_equal(indicators(bench), cut)

    bench.analyse("gearbox")
    live = indicators(bench)
    # The fault, once known, keeps the days from its onset out of the baseline.
    assert list(series(bench, "VAR_STD.axial").index) == [13]
    bench.analyse("gearbox", as_of="2025-03-09")
    assert_frame_equal(indicators(bench, before="2025-03-10"), cut)
    assert bench.analyse("gearbox").status == "unchanged"
    assert_frame_equal(indicators(bench), live)


def test_a_corrected_manifest_moves_readings_and_a_corrected_file_replaces_them(bench):
    prepare(bench).write("vibration/a.npz", npz(x=DAYS[0]))
    bench.write("vibration/b.npz", npz(x=DAYS[1]))
    header = "aircraft,timestamp,file,serial\n"
    bench.write("vibration/list.csv", header + "A,2025-03-01,a.npz,S1\nA,2025-03-02,b.npz,S1\n")
    night(bench)
    before = series(bench, "FM4.axial")
    bench.write("vibration/list.csv", header + "007,2025-03-01,a.npz,S2\n007,2025-03-02,b.npz,S2\n")
    bench.write("vibration/b.npz", npz(x=DAYS[12]))
    assert night(bench).summary == ["2 acquisitions, 1 newly measured"]
    assert bench.rows("SELECT DISTINCT aircraft, serial FROM indicators") == [("007", "S2")]
    after = series(bench, "FM4.axial")
    assert after[0] == before[0]
    assert after[1] > 2 * before[1]


def test_bad_files_and_rows_are_reported_and_the_rest_go_on(bench):
    prepare(bench).configure("[ingest]\nmax_file_mib = 1\nmax_rejected_share = 1\n")
    raw = {
        "good.npz": npz(x=DAYS[0]),
        "cut.npz": npz(x=DAYS[1])[:9000],
        "huge.npz": npz(x=np.zeros((100_000, 3))),
        "words.txt": "1 2 3\n4 5 6\n7 eight 9\n",
        "narrow.npz": npz(x=DAYS[2][:, :2]),
    }
    for name, content in (raw | {"stray.npz": raw["good.npz"]}).items():
        bench.write(f"vibration/{name}", content)
    names = [*raw, "absent.npz", "../fleet.toml"]
    rows = [f"A{n},2025-03-01,{name},," for n, name in enumerate(names)]
    rows += ["B,2025-03-01,good.npz,-5,", "B,2025-03-02,good.npz,,3", "B,,good.npz,,"]
    bench.write(
        "vibration/manifest.csv", "aircraft,timestamp,file,rpm,count\n" + "\n".join(rows) + "\n"
    )
    assert bench.ingest().status == "partial"
    assert len(bench.rows("FROM rejected_rows")) == 3
    bench.analyse("gearbox")

    reasons = [
        row[0] for row in bench.rows("SELECT reason FROM vibration_acquisitions ORDER BY aircraft")
    ]
    expected = ["damaged", "over the limit", "line 3", "no channel 3", "no such raw", "no such raw"]
    assert reasons[0] is None
    assert all(part in reason for part, reason in zip(expected, reasons[1:], strict=True))
    assert set(indicators(bench)["aircraft"]) == {"A0"}
    assert {status for (aircraft, _), status in statuses(bench).items() if aircraft != "A0"} == {
        "not_assessed"
    }
    notices = bench.outcome("gearbox").notices
    assert "6 vibration acquisitions could not be read" in notices[0]
    assert "stray.npz" in notices[1]

    bench.write("vibration/absent.npz", npz(x=DAYS[3]))
    assert night(bench).summary[0] == "7 acquisitions, 1 newly measured"


def test_sensor_faults_give_findings_and_no_readings(bench):
    days = np.array(DAYS[:10])
    days[2, 1000:1500, 2] = 0
    days[7:, :, 1] = np.random.default_rng(0).normal(size=days.shape[1])
    days[9, :, 0] = (6 * days[9, :, 0]).clip(-5000, 5000)
    write_days(prepare(bench), days)
    bench.write("aircraft/a.csv", f"aircraft,type\nA,{TYPE}\nB,{TYPE}\n")
    night(bench)
    findings = {each.subject: each for each in bench.outcome("gearbox").findings}
    assert {key: (f.cause, f.level, f.ended) for key, f in findings.items()} == {
        f"{NAME} tachometer": ("sensor", "amber", "cleared"),
        f"{NAME} sensor radial": ("sensor", "amber", None),
        f"{NAME} sensor axial": ("sensor", "red", None),
    }
    assert list(series(bench, "FM4.axial").index) == [0, 1, 3, 4, 5, 6, 7, 8]
    assert list(series(bench, "FM4.radial").index) == [0, 1, 3, 4, 5, 6]
    assert series(bench, "VAR_STD.axial").empty
    assert (statuses(bench)["A", WHEEL], statuses(bench)["B", WHEEL]) == ("not_assessed", "no_data")
    faults = bench.rows("SELECT fault, count(*) FROM vibration_faults GROUP BY ALL ORDER BY ALL")
    assert faults == [("clipped", 1), ("dead", 3), ("lost_pulses", 1)]


def test_a_mistake_in_one_type_spares_the_others_and_deletes_nothing(bench):
    write_days(prepare(bench), DAYS[:2])
    write_days(bench, DAYS[2:4], "B")
    bench.write("aircraft/a.csv", f"aircraft,type\nA,{TYPE}\nB,other\n")
    other = FLEET_TOML.replace(TYPE, "other")
    bench.write("fleet.toml", FLEET_TOML + other)
    night(bench)
    before = indicators(bench)
    bench.write("fleet.toml", FLEET_TOML + other.replace('shaft = "output"', 'shaft = "outptu"'))
    assert "did you mean output?" in night(bench).summary[-1]
    assert_frame_equal(indicators(bench), before)
    assert statuses(bench)["B", NAME] == "not_assessed"
    bench.write("fleet.toml", (FLEET_TOML + other).replace("teeth", "tooth"))
    with pytest.raises(ConfigurationError, match="teeth is required"):
        night(bench)


def test_a_pinned_baseline_is_used_as_it_is(whole, bench):
    write_days(prepare(bench), DAYS)
    night(bench)
    bench.configure("[gearbox]\nbaseline_acquisitions = 8\n")
    assert night(bench).summary == ["14 acquisitions, 0 newly measured"]
    assert series(bench, "VAR_STD.axial").index[0] == 8
    pin = {"name": MODEL, "version": 1, "pinned_by": "test", "pinned_at": "2025-04-01"}
    Decisions(bench.workspace).write("pin", **pin)
    night(bench)
    assert series(bench, "VAR_STD.axial").equals(series(whole, "VAR_STD.axial"))


def test_with_no_manifest_it_is_skipped_and_says_why(bench):
    prepare(bench).write("vibration/a.npz", npz(x=DAYS[0]))
    bench.write("vibration/empty.csv", ",".join(Vibration.template_columns) + "\n")
    assert bench.ingest().status == "done"
    step = bench.analyse("gearbox")
    assert (step.status, step.summary) == ("skipped", ["no manifest lists vibration/a.npz"])


@pytest.mark.parametrize(
    ("events", "serial", "expected"),
    [([], "S1", 16), ([Event(WHEEL, "replacement", START)], "S1", 1), ([], "S2", 1)],
)
def test_a_new_part_starts_its_own_healthy_variance(events, serial, expected):
    def acquisition(day, variance, serial):
        summary = Summary(NAME, 1, variances=[Reading(WHEEL, "NA4", "axial", variance)])
        return Acquisition("A", "", START + pd.Timedelta(days=day), "", serial, summary)

    runs = [acquisition(-2, 1, "S1"), acquisition(-1, 1, None), acquisition(1, 4, serial)]
    rescale_moments([GearboxHistory(TYPE, NAME, GEARBOX, runs, {"A": events})], Settings())
    assert runs[-1].rescaling == {(WHEEL, "NA4", "axial"): expected}


def test_two_gearboxes_share_a_file_and_odd_names_stay_text(bench):
    odd = "<b>'x', [y]@"
    second = FLEET_TOML.replace(NAME, f'"{odd}"').replace("output =", f'"{odd}" =')
    prepare(bench).write("fleet.toml", FLEET_TOML + second.replace('"output"', f'"{odd}"'))
    bench.configure("[gearbox]\nbaseline_acquisitions = 1\n")
    bench.write("vibration/a.npz", npz(x=np.array(DAYS[:2])))
    rows = {"gearbox": [NAME, odd, NAME, None], "record": [1, 1, 2, 2]}
    times = ["2025-03-01", "2025-03-01", "2025-03-02", "2025-03-03"]
    manifest = pd.DataFrame(rows).assign(aircraft=odd, timestamp=times, file="a.npz")
    bench.write("vibration/manifest.parquet", manifest)
    assert "column gearbox must name one of" in night(bench).summary[1]
    assert {WHEEL, f"{odd}.wheel"} <= set(indicators(bench)["component"])

    bench.write("vibration/manifest2.parquet", manifest[:1].assign(timestamp="2025-02-01"))
    night(bench)
    found = indicators(bench).groupby("component")["timestamp"].min()
    assert (found[WHEEL].month, found[f"{odd}.wheel"].month) == (2, 3)
    assert len(bench.rows("FROM vibration_acquisitions WHERE status = 'superseded'")) == 1


@pytest.mark.integration
def test_the_flow_runs_on_prefect(bench, prefect_api):
    from rotorwatch.flows.gearbox import gearbox

    write_days(prepare(bench), DAYS[:5])
    bench.ingest()
    bench.try_out(gearbox, baseline_acquisitions=3)
    assert list(series(bench, "VAR_STD.axial").index) == [3, 4]
