import pandas as pd

from rotorwatch.report import gathering


def test_past_the_charted_alerts_each_keeps_its_reason_and_evidence(bench, monkeypatch):
    monkeypatch.setattr(gathering, "_MOST_CHARTED", 1)
    days = pd.DataFrame({"timestamp": pd.date_range("2026-01-01", periods=12), "component": "pump"})
    fleet = [
        days.assign(aircraft=name, psi=top - days.index / 9) for name, top in [("A", 9), ("B", 8)]
    ]
    bench.write("indicators/a.csv", pd.concat(fleet))
    bench.write("limits/a.csv", "component,indicator,limit\npump,psi,5\n")
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    report = (bench.workspace.reports_folder / "report.html").read_text(encoding="utf-8")
    worse, other = (card.partition("</details>")[0] for card in report.split("<details")[1:])
    assert ["<svg" in card for card in (worse, other)] == [True, False]
    assert ["On the desk" in card for card in (worse, other)] == [False, True]
    assert "psi was over its limit of 5" in other
    assert "<dt>Limit on psi</dt><dd>5</dd>" in other
