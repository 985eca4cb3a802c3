"""Says what was unusual about a takeoff, and draws it."""

from collections.abc import Mapping

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.content import Band, Chart, Line, Role
from rotorwatch.core.text.wording import figure
from rotorwatch.signals.phases.liftoff.signals import RATE_HZ
from rotorwatch.takeoffs.climb import HEIGHT, POINTS, SPEED, Climb
from rotorwatch.takeoffs.kind_model import KindModel, TakeoffVerdict
from rotorwatch.takeoffs.kinds import Kind
from rotorwatch.takeoffs.model import Assessed

_PROFILE_NAMES = {"lstm": "Typical (LSTM)", "median": "Typical (median)"}
_PLAIN_DESCENT_FT = 12


def what_was_unusual(assessed: Assessed, model: KindModel) -> str:
    """One or two sentences; empty for a takeoff that is no outlier."""
    climb, verdict = assessed.climb, assessed.verdict
    if climb is None or verdict is None or not verdict.is_outlier:
        return ""
    is_speed, is_height, is_pause, _ = verdict.exceeded()
    errors = climb.profile - model.reference.profile

    def moment(time_s: float) -> str:
        return f"{time_s - assessed.takeoff.liftoff_s:.0f} s after lift-off"

    def worst(column: int) -> int:
        return int(np.abs(errors[:, column]).argmax())

    parts, pause = [], climb.pause
    if is_pause and pause.height_lost_ft >= _PLAIN_DESCENT_FT:
        lost = f"{pause.height_lost_ft:.0f} ft from {pause.height_ft:.0f} ft"
        parts.append(f"descended {lost}, {moment(pause.start_s)}")
    elif is_pause:
        level = f"{pause.height_ft:.0f} ft for {pause.duration_s:.0f} s"
        parts.append(f"levelled off at {level}, {moment(pause.start_s)}")
    elif is_height:
        at = worst(HEIGHT)
        error, height = errors[at, HEIGHT], climb.profile[at, HEIGHT]
        side = f"{abs(error):.0f} ft {'above' if error > 0 else 'below'}"
        parts.append(f"was {side} the usual path at {height:.0f} ft, {moment(climb.times_s[at])}")
    # Where only the joint distance is over its limit, the clearest difference is named.
    ratio = climb.duration_s / model.duration_s
    is_pace = not parts and not is_speed and not 0.7 < ratio < 1.4
    if is_pace:
        took = f"{climb.duration_s:.0f} s to climb to {model.top_ft:.0f} ft"
        parts.append(f"took {took}, against the usual {model.duration_s:.0f} s")
    if is_speed or not parts:
        at = worst(SPEED)
        error, height = errors[at, SPEED], climb.profile[at, HEIGHT]
        pace = f"{abs(error):.0f} kt {'faster' if error > 0 else 'slower'} than usual"
        lead = "was" if is_speed else "mixed speed and height in an unusual way: it was"
        parts.append(f"{lead} {pace} at {height:.0f} ft")
    return f"A {assessed.classified.kind.words} takeoff {', and '.join(parts)}."


def evidence(verdict: TakeoffVerdict) -> dict[str, str]:
    limits = verdict.limits[verdict.rule]
    figures = {
        "Airspeed z-score": (verdict.z_scores[SPEED], verdict.z_limits[SPEED]),
        "Altitude z-score": (verdict.z_scores[HEIGHT], verdict.z_limits[HEIGHT]),
        "Longest pause in the climb (s)": (verdict.measures[2], limits[2]),
        "Distance of the errors (Gaussian)": (verdict.measures[3], limits[3]),
    }
    return {
        name: f"{figure(value, 3)} (limit {figure(limit, 3)})"
        for name, (value, limit) in figures.items()
    }


def profile_chart(title: str, model: KindModel, climb: Climb | None = None) -> Chart:
    """Height against speed: the kind's profile and band, and a takeoff over them."""
    lines = [_line(_PROFILE_NAMES[model.profile_source], model.reference.profile, "reference")]
    if climb:
        lines.append(_line("This takeoff", climb.profile, "alarm"))
    elif model.by_lstm:
        lines.append(_line("Baseline (median)", model.median.profile, "data"))
    return Chart(
        title=title,
        x_label=_speed_label(model),
        y_label="Height (ft)",
        lines=lines,
        bands=[_corridor(model.band)],
    )


def climb_chart(title: str, model: KindModel, assessed: Assessed, climb: Climb) -> Chart:
    """Height against time, on which a pause is plainest."""
    takeoff = assessed.takeoff
    times_s = takeoff.trace_start_s + np.arange(len(takeoff.height_ft)) / RATE_HZ
    typical_s = climb.times_s[0] + np.linspace(0, model.duration_s, POINTS)
    typical = model.reference.profile[:, HEIGHT]
    return Chart(
        title=title,
        x_label="Seconds after lift-off",
        y_label="Height (ft)",
        lines=[
            Line(label="Typical", x=typical_s - takeoff.liftoff_s, y=typical, role="reference"),
            Line(
                label="This takeoff",
                x=(times_s - takeoff.liftoff_s)[::RATE_HZ],
                y=takeoff.height_ft[::RATE_HZ],
                role="alarm",
            ),
        ],
    )


def kinds_chart(title: str, models: Mapping[Kind, KindModel]) -> Chart:
    lines = [_line(kind.words, model.reference.profile, "data") for kind, model in models.items()]
    x_label = _speed_label(next(iter(models.values())))
    return Chart(title=title, x_label=x_label, y_label="Height (ft)", lines=lines)


def _speed_label(model: KindModel) -> str:
    return "Airspeed (kt)" if model.has_airspeed else "Ground speed (kt)"


def _line(label: str, profile: Floats, role: Role) -> Line:
    return Line(label=label, x=profile[:, SPEED], y=profile[:, HEIGHT], role=role)


def _corridor(band: Floats) -> Band:
    """At each speed, the heights that the band takes in at any point of the climb."""
    fine = np.linspace(0, POINTS - 1, 10 * POINTS)
    (slow, low), (fast, high) = (
        [np.interp(fine, np.arange(POINTS), column) for column in edge.T] for edge in band
    )
    speeds = np.linspace(slow.min(), fast.max(), 40)
    is_within = (slow <= speeds[:, None] + 0.1) & (speeds[:, None] - 0.1 <= fast)
    return Band(
        label="90% of healthy takeoffs",
        x=speeds,
        low=np.where(is_within, low, np.inf).min(axis=1),
        high=np.where(is_within, high, -np.inf).max(axis=1),
    )
