"""Limits as makers write them: two levels, a side, a regime, and corrections."""

import numpy as np
import pandas as pd

from rotorwatch.core import clock

HEADER = "component,indicator,limit,level,side,regime\n"
LIVE = "SELECT aircraft, level FROM alerts WHERE is_showing ORDER BY aircraft"
TIMES = pd.date_range(end=clock.now().date(), periods=6, freq="6h")


def export(bench, indicator, newest, usual):
    """Six flights of each aircraft. ``newest`` is by aircraft and regime."""
    rows = [
        (aircraft, flight, time, "part", regime, value if flight == 5 else usual + flight / 100)
        for (aircraft, regime), value in newest.items()
        for flight, time in enumerate(TIMES)
    ]
    columns = ["aircraft", "operation", "timestamp", "component", "regime", indicator]
    bench.write("indicators/i.csv", pd.DataFrame(rows, columns=columns))


def night(bench, *limits):
    bench.write("limits/l.csv", HEADER + "".join(f"part,{each}\n" for each in limits))
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    return bench.rows(LIVE)


def test_each_level_side_and_regime_has_its_own_limit(bench):
    newest = {"A": (2.5, 1), "B": (1, 2.5), "C": (3.5, 1), "D": (1, 0.1), "E": (1, 1)}
    regimes = dict(enumerate(("Hover", "cruise")))
    by_regime = {(name, regimes[at]): own[at] for name, own in newest.items() for at in regimes}
    export(bench, "SO1", by_regime, usual=1)
    limits = ["SO1,2,amber,,", "SO1,3,red,,", "SO1,2.8,amber,,HOVER", "SO1,0.5,red,Minimum,"]
    found = night(bench, *limits, "SO1,9,red,max,climb", "SO1,9,red,sideways,")
    assert found == [("B", "amber"), ("C", "red"), ("D", "red")]
    assert bench.rows("SELECT reason FROM rejected_rows") == [
        ("side is not max, min or empty: sideways",)
    ]
    assert bench.rows("SELECT name FROM unmatched") == [("SO1 @ climb",)]
    assert bench.rows("SELECT DISTINCT indicator, regime FROM indicators ORDER BY 1") == [
        ("SO1 @ cruise", "cruise"), ("SO1 @ hover", "hover"),
    ]  # fmt: skip


def test_a_limit_that_all_are_past_is_a_question_until_it_has_a_side(bench):
    export(
        bench,
        "T45 margin",
        {(name, None): -15 if name == "A" else 30 for name in "ABCDEFGH"},
        usual=30,
    )
    assert night(bench, "T45 margin,0,red,,") == [("A", "amber")]
    (question,) = bench.outcome("thresholds").notices
    assert question.startswith("Is the red limit of 0 on T45 margin of part a minimum?")
    assert question.endswith("The newest reading of A is under it.")
    assert bench.rows("SELECT DISTINCT status FROM coverage") == [("not assessed",)]
    assert night(bench, "T45 margin,0,red,min,") == [("A", "red")]
    assert bench.rows("SELECT side FROM limits") == [("min",)]
    assert not bench.outcome("thresholds").notices


def test_the_alerts_of_a_corrected_limit_say_so(bench):
    export(bench, "BE", {("A", None): 2, ("B", None): 4, ("C", None): 1}, usual=1)
    assert night(bench, "BE,1.5,red,,") == [("A", "red"), ("B", "red")]
    assert night(bench, "BE,1.5,red,max,") == [("A", "red"), ("B", "red")]
    assert not any("corrected" in reason for (reason,) in bench.rows("SELECT reason FROM alerts"))
    said = "The limit that raised it, the red maximum of 1.5 on BE, has been corrected, to the red"
    for _ in range(2):
        assert night(bench, "BE,3,red,max,") == [("B", "red")]
        told = bench.rows("SELECT reason, advice, state FROM alerts ORDER BY aircraft")
        assert np.char.count([reason for reason, *_ in told], said).tolist() == [1, 1]
        assert told[0][1:] == ("Close it: the limit that raised it has been corrected", "open")


def test_a_later_file_replaces_a_limit_only_of_its_level_and_side(bench):
    bench.write("limits/a.csv", HEADER + "p,x,1,amber,,\np,x,2,red,,\np,y,5,,,\np,z,0,red,,\n")
    bench.write("limits/b.csv", HEADER + "p,x,3,red,max,\np,y,6,amber,,\np,z,0,red,min,\n")
    bench.ingest()
    assert bench.rows('SELECT indicator, "limit", level, side FROM limits ORDER BY ALL') == [
        ("x", 1, "amber", None), ("x", 3, "red", "max"), ("y", 6, "amber", None),
        ("z", 0, "red", "min"),
    ]  # fmt: skip
