"""Puts together the demo's inbox from each analysis's simulator."""

import datetime as dt
import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from rotorwatch.core.analyses import Analysis
from rotorwatch.core.fleet import FLEET_FILE, SIMULATED_MARK


@dataclass(frozen=True)
class DemoRequest:
    today: dt.date
    """The data ends just before this day begins."""
    seed: int = 0
    aircraft: int = 12
    operations: int = 240


def write_demo_inbox(inbox: Path, request: DemoRequest, analyses: Iterable[Analysis]) -> None:
    """Each ``write_demo`` writes files of its own names, and returns its part of ``fleet.toml``."""
    mark_simulated(inbox)
    parts = [
        importlib.import_module(f"rotorwatch.simulate.{analysis.name}").write_demo(inbox, request)
        for analysis in analyses
    ]
    (inbox / FLEET_FILE).write_text("\n".join(filter(None, parts)), encoding="utf-8")


def mark_simulated(inbox: Path) -> None:
    inbox.mkdir(parents=True, exist_ok=True)
    (inbox / SIMULATED_MARK).write_text("Everything in this inbox is simulated.\n", "utf-8")


def write_table(inbox: Path, path: str, frame: pd.DataFrame) -> None:
    """Write CSV or Parquet, as the path's ending says."""
    target = inbox / path
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.suffix == ".parquet":
        frame.to_parquet(target, index=False)
    else:
        frame.to_csv(target, index=False, float_format="%.6g", date_format="%Y-%m-%dT%H:%M:%SZ")
