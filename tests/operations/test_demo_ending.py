"""The demo ends with what a newcomer needs."""

import shlex
from pathlib import Path

from rotorwatch.cli.flows import demo_ending
from rotorwatch.cli.parser import build_parser
from rotorwatch.pipeline.run import RunSummary, Step, StepStatus

ALERTS = ["6 red, 12 amber; 18 new", *(f"red   #{n} SIM-H0{n} rotor: Inspect" for n in range(6))]
GAPS = "6 of 32 aircraft not fully watched: 6 still learning"


def test_it_gives_the_alerts_the_gaps_the_report_and_commands_that_parse():
    told = {"thresholds": ["111 series"] * 40, "alerts": ALERTS, "report": [GAPS]}
    steps = [Step(name, StepStatus.DONE, lines) for name, lines in told.items()]
    summary = RunSummary("1", "nightly", steps=steps, links={"Report": "/a/report.html"})
    lines = demo_ending(summary, Path("a folder's name"))

    assert len(lines) <= 10
    for words in ("simulated", "6 red, 12 amber", ALERTS[1], GAPS, "/a/report.html"):
        assert any(words in line for line in lines)
    for line in lines[-2:]:
        given = build_parser().parse_args(shlex.split(line.rpartition("rotorwatch ")[2]))
        assert given.workspace == Path("a folder's name")
