"""Wherever a copy breaks off, the warehouse keeps all that the whole file gave."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from rotorwatch.ingest.versions.withdrawal import withdraw
from tests.gearbox import support as gearbox
from tests.ingest.exports import EVENTS, readings
from tests.recordings import samples
from tests.support.files import written

HELD = (
    "SELECT * EXCLUDE (file, line) FROM indicators",
    "FROM maintenance",
    "FROM limits",
    "SELECT aircraft, channel, time_s, value FROM recording_samples",
)
CUTS = 4


def whole_files(name, rng):
    """In the orders that exporters use, with and without a last line break."""
    long = readings(range(8), name).melt(
        ["aircraft", "operation", "timestamp", "component"], var_name="indicator"
    )
    by_time = long.sort_values("timestamp").assign(component="pump")
    events = "".join(f"{name},2024-03-{day + 10},gear,fault\n" for day in rng.permutation(9))
    limits = "".join(f"{name},SO{number},{number}.125\n" for number in range(12))
    times = pd.date_range("2024-03-01", periods=40, freq="s")
    table = pd.DataFrame({"timestamp": times, "torque": rng.normal(50, 5, 40).round(3)})
    channels = {key: {"data": rng.normal(size=40), "Rate": 1.0} for key in ("N1", "N2", "EGT")}
    texts = {
        f"indicators/{name}-by-indicator.csv": long.to_csv(index=False),
        f"indicators/{name}-by-time.csv": by_time.to_csv(index=False).rstrip(),
        f"maintenance/{name}.csv": EVENTS + events,
        f"limits/{name}.csv": "component,indicator,limit\n" + limits,
        f"flights/{name}-garmin/log.csv": samples.g1000(map(samples.g1000_row, range(40))),
        f"flights/{name}-table/log.csv": table.to_csv(index=False),
        f"flights/{name}-newest-first/log.csv": table[::-1].to_csv(index=False),
    }
    return {path: text.encode() for path, text in texts.items()} | {
        f"flights/{name}-px4/log.ulg": samples.ulog(),
        f"flights/{name}-dashlink/log.mat": written(lambda to: savemat(to, channels)),
    }


def test_no_cut_changes_what_is_stored(bench):
    rng, cut = np.random.default_rng(0), {}
    for number in range(CUTS):
        for path, content in whole_files(f"A{number}", rng).items():
            bench.write(path, content)
            anywhere = int(rng.integers(len(content) // 2, len(content)))
            line_end = content.rfind(b"\n", 0, anywhere) + 1
            last_line_end = content.rstrip().rfind(b"\n") + 1
            cut[path] = content[: (anywhere, line_end, last_line_end, len(content) - 3)[number]]
    assert bench.ingest().status == "done"
    before = [bench.rows(f"{query} ORDER BY ALL") for query in HELD]
    for path, content in cut.items():
        bench.write(path, content)
    assert bench.ingest().status == "partial"
    assert bench.rows("SELECT file, reason FROM removals") == []
    assert [bench.rows(f"{query} ORDER BY ALL") for query in HELD] == before


def garmin_log(rows):
    """A cylinder overheats late in the flight."""
    lines = [
        f"2024-03-01,10:{second // 60:02d}:{second % 60:02d},+00:00,100,95,3000,2400,"
        f"{480 if second >= 140 else 350 + second % 3}\n"
        for second in range(rows)
    ]
    return (
        '#airframe_info, log_version="1.00", airframe_name="Cessna 172S"\n'
        "#yyy-mm-dd,hh:mm:ss,hh:mm,kt,kt,ft msl,rpm,deg F\n"
        "Lcl Date,Lcl Time,UTCOfst,IAS,GndSpd,AltMSL,E1 RPM,E1 CHT1\n" + "".join(lines)
    )


def test_a_half_copied_log_is_set_aside_and_its_alert_stays(bench):
    def night(content):
        bench.write("flights/N1/log.csv", content)
        step = bench.ingest()
        bench.analyse("events", is_reported=True)
        return step

    whole, alerts = garmin_log(200), "SELECT id, state FROM alerts"
    night(whole)
    assert bench.rows(alerts) == [(1, "open")]
    step = night(whole[: len(whole) // 2])
    assert (step.status, bench.rows(alerts)) == ("partial", [(1, "open")])
    assert "of its 199 s; if that is meant" in step.summary[1]

    withdraw(bench.workspace, ["flights/N1/log.csv"])
    assert bench.ingest().status == "done"
    assert bench.rows("SELECT duration_s < 100 FROM recordings") == [(True,)]


@pytest.mark.parametrize("rows", [(200, 196), (196, 200)])
def test_the_longer_copy_counts_under_another_path_too(bench, rows):
    for folder, own in zip(("card", "laptop"), rows, strict=True):
        bench.write(f"flights/N1/{folder}/log.csv", garmin_log(own))
        bench.ingest()
    assert bench.rows("SELECT duration_s FROM recordings") == [(199,)]


def test_a_raw_file_gives_way_to_a_smaller_acquisition_but_not_to_part_of_itself(bench):
    def text(seed, seconds):
        lines = io.BytesIO()
        np.savetxt(lines, gearbox.simulated(seed, seconds), "%.2f", delimiter=",")
        return lines.getvalue()

    whole = text(0, 0.4)
    half = whole[: whole.index(b"\n", len(whole) // 2) + 1]
    for content, status in ((whole, "done"), (half, "partial"), (text(1, 0.3), "done")):
        bench.write("vibration/latest.csv", content)
        step = bench.ingest()
        assert (step.status, "partly copied" in str(step.summary)) == (status, content is half)
