"""The control chart, remaining life, reliability, and cost against limit."""

import numpy as np

from rotorwatch.core.content import Band, Chart, Line, Mark, thinned
from rotorwatch.prognosis.assessment import LifeAssessment, Part
from rotorwatch.prognosis.policy import Comparison

_POINTS = 120
_VALIDATION_STEPS = 20
_HORIZONS_SHOWN = 3
_AGE = "Age (operations)"


def control_chart(assessment: LifeAssessment, part: Part) -> Chart:
    lines = []
    for name, rows in (("hsmm", part.hsmm), ("hmm", part.hmm)):
        shown = rows.iloc[np.union1d(thinned(rows["warning_probability"], _POINTS), len(rows) - 1)]
        lines.append(
            Line(
                label=name,
                x=shown["age_operations"],
                y=shown["warning_probability"].round(4),
                role="data" if name == "hsmm" else "reference",
            )
        )
    if limit := assessment.control_limit:
        ages = part.hsmm["age_operations"].to_numpy()
        over = np.flatnonzero(part.hsmm["warning_probability"] >= limit)[:1]
        label = f"Control limit for hsmm, {limit:g}"
        lines.append(Line(label=label, x=ages[[0, -1]], y=[limit, limit], role="limit"))
        if len(over):
            first = part.hsmm["warning_probability"].iloc[over]
            lines.append(
                Line(label="First crossing", x=ages[over], y=first, role="alarm", style="points")
            )
    return Chart(
        title=f"Control chart: {part.life.aircraft} {assessment.component}",
        x_label=_AGE,
        y_label="Probability of the warning state",
        lines=lines,
    )


def remaining_life_chart(assessment: LifeAssessment, part: Part) -> Chart:
    spaced = np.linspace(0, len(part.best) - 1, _POINTS).round().astype(int)
    rows = part.best.iloc[np.unique(spaced)].round({"mean_operations": 1})
    ages, mean = rows["age_operations"], rows["mean_operations"]
    label = f"Mean ({assessment.best})"
    band, top = "90% interval", np.inf
    if horizon := assessment.model.horizon_of(assessment.best):
        label = f"Mean, counted to {horizon:,} ({assessment.best})"
        if rows["p95_operations"].max() > _HORIZONS_SHOWN * horizon:
            top = _HORIZONS_SHOWN * horizon
            band += f", drawn to {top:,}"
    lines = [Line(label=label, x=ages, y=mean)]
    if part.life.has_failed:
        actual = part.life.remaining[rows["row"]]
        lines.append(Line(label="What was left", x=ages, y=actual, role="reference"))
    low, high = rows["p05_operations"].round(1), rows["p95_operations"].clip(upper=top).round(1)
    return Chart(
        title=f"Remaining life: {part.life.aircraft} {assessment.component}",
        x_label=_AGE,
        y_label="Operations left",
        lines=lines,
        bands=[Band(label=band, x=ages, low=low, high=high)],
    )


def validation_chart(assessment: LifeAssessment) -> Chart:
    """What the chosen model and age alone said, on average, as the failures drew near."""
    horizon, estimates = assessment.model.horizon, assessment.estimates
    last_ages = np.array([x.ages[-1] if x.has_failed else np.nan for x in assessment.lives])
    left = last_ages[estimates["life"]] - estimates["age_operations"]
    steps = (_VALIDATION_STEPS * (left / horizon) ** 0.5).round()
    rows = estimates.assign(left=left, step=steps)[left <= horizon]
    lines = []
    for name, own in rows[rows["model"].isin(["age", assessment.best])].groupby("model"):
        means = own.groupby("step")[["left", "mean_operations"]].mean().round(1)
        lines.append(Line(label=str(name), x=means["left"], y=means["mean_operations"]))
    lines.append(Line(label="Exactly right", x=[0, horizon], y=[0, horizon], role="reference"))
    return Chart(
        title=f"Estimates before the failures: {assessment.title}",
        x_label="Operations that were left",
        y_label="Average estimate",
        lines=lines,
    )


def reliability_charts(assessment: LifeAssessment, part: Part) -> list[Chart]:
    """For a part in service."""
    curves = assessment.distributions
    reach = 1.3 * max(rows["p95_operations"].iloc[-1] for rows in (part.hsmm, part.hmm, part.best))
    is_shown = (curves["aircraft"] == part.life.aircraft) & (curves["operations_ahead"] <= reach)
    return [
        Chart(
            title=f"{title}: {part.life.aircraft} {assessment.component}",
            x_label="Operations from now",
            y_label=y_label,
            lines=[
                Line(
                    label=str(name),
                    x=rows["operations_ahead"],
                    y=rows[column],
                    role="reference" if name == "hmm" else "data",
                )
                for name, rows in curves[is_shown].groupby("model", sort=False)
            ],
        )
        for column, title, y_label in (
            ("reliability", "Reliability", "Probability of still working"),
            ("density", "Density of the remaining life", "Probability per operation"),
        )
    ]


def cost_chart(title: str, comparison: Comparison) -> Chart:
    hsmm, hmm, by_age, to_failure = comparison.policies
    lines = [
        Line(label=label, x=[x for x, _ in policy.curve], y=[y for _, y in policy.curve])
        for label, policy in (("hsmm chart", hsmm), ("hmm chart, by its own model", hmm))
    ]
    lines += [
        Line(label="Age replacement", x=[0, 1], y=[by_age.cost_per_hour] * 2, role="reference"),
        Line(label="Run to failure", x=[0, 1], y=[to_failure.cost_per_hour] * 2, role="limit"),
    ]
    limit = hsmm.control_limit or 0
    return Chart(
        title=f"Cost against control limit: {title}",
        x_label="Control limit",
        y_label="Cost per hour",
        lines=lines,
        marks=[Mark(x=limit, label=f"Optimum {limit:g}")],
    )
