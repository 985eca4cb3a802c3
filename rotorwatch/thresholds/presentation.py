"""The methods' scores as people read them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rotorwatch.report.content import Chart, Line

WHY_ABSENT = {
    "iac": "no fault or failure event falls on a judged operation",
    "bar": "no operation outside the fault windows was judged",
    "lead_operations": "no fault was caught",
    "window_share": "no alarm, or no fault or failure event",
}


def rate(value: float, digits: int) -> str:
    return "n/a" if pd.isna(value) else f"{value:.{digits}f}"


def readable_scores(scores: pd.DataFrame) -> pd.DataFrame:
    """IAC, BAR, faults caught and, where ``scores`` has them, lead and share, as text."""
    caught = [f"{c:.0f}/{n:.0f}" for c, n in scores[["faults_caught", "faults"]].to_numpy()]
    table = pd.DataFrame(
        {
            "IAC": [rate(value, 3) for value in scores["iac"]],
            "BAR": [rate(value, 4) for value in scores["bar"]],
            "faults caught": caught,
        },
        index=scores.index,
    )
    if "lead_operations" in scores:
        table["lead (operations)"] = [rate(value, 0) for value in scores["lead_operations"]]
    table["alarms in a window"] = [
        "n/a" if pd.isna(share) else f"{share:.0%}" for share in scores["window_share"]
    ]
    return table


def iac_against_bar(title: str, groups: Mapping[str, pd.DataFrame]) -> Chart:
    """The paper's Figure 16: higher and further left is better."""
    has_faults = any(np.isfinite(points["iac"]).any() for points in groups.values())
    return Chart(
        title=title if has_faults else f"{title} (IAC is undefined: no fault is recorded)",
        x_label="BAR: share of other operations that alarm",
        y_label="IAC: share of fault windows that alarm",
        lines=[
            Line(label=label, x=points["bar"], y=points["iac"], style="points")
            for label, points in groups.items()
            if points["bar"].notna().any()
        ],
    )
