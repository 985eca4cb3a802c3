"""Draws the pictures of the Methods pages, by running each analysis on seeded simulated data.

Run ``python docs/methods/pictures/draw.py``, with the names of any pictures that you want alone.
"""

import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rotorwatch.core.arrays import Floats
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.recording import Recording
from rotorwatch.events import Rulebook, scan_flight
from rotorwatch.gearbox import Gearbox, measure_acquisition
from rotorwatch.gearbox.averaging import synchronous_average
from rotorwatch.gearbox.rotation import Rotation
from rotorwatch.prognosis import Settings as LifeSettings
from rotorwatch.prognosis import lives_of
from rotorwatch.prognosis import train as train_life
from rotorwatch.rotors import RotorsTable
from rotorwatch.rotors import train as train_rotors
from rotorwatch.simulate import gearbox as tail
from rotorwatch.simulate import prognosis as wearing
from rotorwatch.simulate.events import simulate_circuit
from rotorwatch.simulate.hexacopter.airframe import GEOMETRY
from rotorwatch.simulate.hexacopter.flights import FlightPlan, fly
from rotorwatch.simulate.takeoffs import simulate_takeoffs
from rotorwatch.systems import Layout, Recipe, System, fit_regression
from rotorwatch.systems import Settings as SystemSettings
from rotorwatch.takeoffs import Kind, TakeoffModel, find_takeoffs
from rotorwatch.takeoffs import Settings as TakeoffSettings
from rotorwatch.takeoffs.presentation import profile_chart
from rotorwatch.thresholds import ThresholdModel

BLUE, GREY, RED, AMBER, PALE = "#1d5a96", "#566170", "#b3261e", "#b45f06", "#dde3ea"


def _readings(aircraft: int, indicator: str, values: Floats, **state: Floats) -> pd.DataFrame:
    """One reading a day."""
    days = np.arange(len(values))
    times = pd.Timestamp(2025, 1, 1) + pd.to_timedelta(days, "D")
    keys = {"aircraft": f"A{aircraft:02}", "operation": days + 1, "timestamp": times}
    return pd.DataFrame(keys).assign(component="gear", indicator=indicator, value=values, **state)


def _first_aircraft(method: str, fleet: list[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat(fleet, ignore_index=True)
    verdicts = ThresholdModel.fit(method, frame).predict(frame)
    return verdicts[verdicts["aircraft"] == "A00"].astype({"operation": int})


def _plot_verdicts(axes: Axes, verdicts: pd.DataFrame, label: str) -> None:
    alarms = verdicts[verdicts["alarm"]]
    axes.plot("operation", "value", ".", data=verdicts, color=BLUE, ms=4, label=label)
    axes.plot("operation", "value", "^", data=alarms, color=RED, ms=5, label="Alarm")


def thresholds(figure: Figure) -> str:
    rng, fleet = np.random.default_rng(0), []
    for aircraft in range(8):
        speed = rng.uniform(60, 140, 150)
        torque = 0.5 * speed + rng.normal(0, 1.5, 150)
        values = rng.normal(1, 0.05, 150)
        if aircraft == 0:
            torque[40:48] += 25
            values[40:48] += 0.3
            values[120:] += np.linspace(0, 0.5, 30)
        fleet.append(_readings(aircraft, "RMS", values, speed=speed, torque=torque))
    axes, verdicts = figure.subplots(), _first_aircraft("flight_state", fleet)
    _plot_verdicts(axes, verdicts, "Reading")
    axes.plot("operation", "threshold", data=verdicts, color=RED, lw=1, label="flight_state")
    axes.axhline(
        _first_aircraft("zscore", fleet)["threshold"].iloc[0], color=GREY, ls="--", label="zscore"
    )
    axes.set(xlabel="Operation", ylabel="RMS (g)")
    return "Eight operations at unusual torque, and a fault from operation 120"


def conditioned(figure: Figure) -> str:
    rng, fleet = np.random.default_rng(0), []
    for aircraft in range(12):
        torque = 70 + 22 * np.sin(np.arange(200) / 9 + aircraft) + rng.normal(0, 3, 200)
        fault = 0.5 * np.clip((np.arange(200) - 130) / 70, 0, 1) * (aircraft == 0)
        values = torque / 70 * np.exp(rng.normal(0, 0.1) + rng.normal(0, 0.04, 200) + fault)
        fleet.append(_readings(aircraft, "RMS", values, torque=torque))
    (upper, lower), verdicts = (
        figure.subplots(2, sharex=True),
        _first_aircraft("conditioned", fleet),
    )
    _plot_verdicts(upper, verdicts, "Reading")
    upper.plot("operation", "expected", data=verdicts, color=GREY, lw=1, label="Expected")
    upper.set(ylabel="RMS (g)")
    lower.plot("operation", "health_index", data=verdicts, color=BLUE, label="Health index H")
    lower.axhline(1.4, color=AMBER, ls="--", label="Amber")
    lower.axhline(1, color=GREY, ls=":", label="Alarm")
    lower.set(xlabel="Operation", ylabel="H")
    return "A CI that follows torque, with a fault from operation 130"


def quantities(figure: Figure) -> str:
    rng, fleet = np.random.default_rng(0), []
    for aircraft in range(8):
        rate = 1 + np.clip((np.arange(160) - 120) / 8, 0, None) * (aircraft == 0)
        fleet.append(_readings(aircraft, "debris count", rng.poisson(rate).cumsum()))
    (upper, lower), verdicts = (
        figure.subplots(2, sharex=True),
        _first_aircraft("conditioned", fleet),
    )
    upper.plot("operation", "value", data=fleet[0], color=BLUE, label="As exported")
    upper.set(ylabel="Particles")
    ratios = verdicts.assign(value=verdicts["severity"])
    _plot_verdicts(lower, ratios, "Worst window")
    lower.axhline(1, color=RED, ls="--", label="Limit")
    lower.set(xlabel="Operation", ylabel="Rate / limit")
    return "A debris counter whose rate rises from operation 120"


def gearbox(figure: Figure) -> str:
    samples = tail.simulate_acquisition(tail.Condition(tooth_damage=1), np.random.default_rng(0), 4)
    rotation = Rotation.from_tachometer(samples[:, 2], pulses_per_turn=4)
    ratio = tail.PINION_TEETH / tail.WHEEL_TEETH
    average = synchronous_average(samples[:, :1].T, rotation, ratio)
    turn = int(np.searchsorted(rotation.edges, 1 / ratio))
    signals = {
        "One raw turn": samples[rotation.samples, 0][:turn],
        "TSA": average.signal()[0],
        "Residual": average.residual([tail.WHEEL_TEETH], shaft_orders=2).signal()[0],
    }
    panels = figure.subplots(3, sharex=True)
    for axes, (label, signal) in zip(panels, signals.items(), strict=True):
        axes.plot(np.linspace(0, 360, len(signal)), signal, color=BLUE, lw=0.7, label=label)
        axes.set(ylabel="g")
    panels[-1].set(xlabel="Angle of the wheel (degrees)")
    return "A wheel of 41 teeth, one of them damaged"


def diagnosis(figure: Figure) -> str:
    table = tomllib.loads(tail.FLEET_TOML)["types"][tail.TYPE]["gearboxes"]["tail-gearbox"]
    axes, description = figure.subplots(), Gearbox(**table)
    along_the_top = axes.get_xaxis_transform()
    for damage, label, colour in ((3, "Damaged", BLUE), (0, "Healthy", AMBER)):
        condition = tail.Condition(race_damage=damage)
        samples = tail.simulate_acquisition(condition, np.random.default_rng(0), 2)
        channels = dict(zip(("axial", "radial", "tachometer"), 1000 * samples.T, strict=True))
        pictures = measure_acquisition(channels, description, name="tail").pictures
        spectrum = pictures["tail.input-bearing"]
        axes.plot(spectrum.places, spectrum.values, color=colour, lw=1, label=label)
        for place, name in spectrum.marks if damage else []:
            axes.axvline(place, color=GREY, ls=":", lw=1, zorder=0)
            axes.text(place + 0.3, 1, name, rotation=90, va="top", transform=along_the_top)
    axes.set(xlabel="Order of the shaft", ylabel="Height over the noise floor")
    return "The envelope spectrum of a bearing with a pit in its outer race"


def prognosis(figure: Figure) -> str:
    rng = np.random.default_rng(0)
    parts = [wearing.MODEL.simulate(rng, np.arange(1.0, 2000)) for _ in range(21)]
    unseen, *fleet = (
        pd.concat(
            _readings(number, name, values)
            for name, values in zip(wearing.INDICATORS, part.readings.T, strict=True)
        )
        for number, part in enumerate(parts)
    )
    (history,) = ComponentHistory.from_frame(pd.concat(fleet))
    lives = [replace(life, ending="failure") for life in lives_of(history)]
    estimates = train_life("gear", lives, LifeSettings(horizon_operations=125)).predict(unseen)
    hsmm, by_age = (estimates[estimates["model"] == name] for name in ("hsmm", "age"))
    axes, ages = figure.subplots(), hsmm["age_operations"]
    low, high = hsmm["p05_operations"], hsmm["p95_operations"]
    axes.fill_between(ages, low, high, color=PALE, label="90% interval")
    axes.plot(ages, hsmm["mean_operations"], color=BLUE, label="hsmm")
    axes.plot(ages, by_age["mean_operations"], color=AMBER, ls="-.", label="age")
    axes.plot(ages, parts[0].end - ages, color=GREY, ls="--", label="Truth")
    axes.set(xlabel="Age (operations)", ylabel="RUL (operations)", ylim=0)
    return "One part, judged by models that were trained on 20 others"


def events(figure: Figure) -> str:
    flight = simulate_circuit(0, hot_cylinder_f=110)
    scan = scan_flight(Recording.from_frame(flight), Rulebook.of({"model": "c172s"}))
    event = next(each for each in scan.events if each.rule == "head_hot")
    axes, minutes = figure.subplots(), flight["time_s"] / 60
    axes.axvspan(event.start_s / 60, event.end_s / 60, color=PALE, label="Event")
    axes.plot(minutes, flight["E1 CHT3"], color=BLUE, label="Cylinder 3")
    others = axes.plot(minutes, flight[["E1 CHT1", "E1 CHT2", "E1 CHT4"]], color=GREY, lw=0.6)
    others[0].set_label("The others")
    axes.axhline(event.limit, color=AMBER, ls="--", label="Amber limit")
    axes.set(xlabel="Minutes", ylabel="Cylinder head temperature (°F)")
    return "The rule head_hot on one flight"


def systems(figure: Figure) -> str:
    rises = [0] * 25 + [5, 10, 15, 20, 25, 30, 35]
    flights = [simulate_circuit(seed, hot_cylinder_f=rise) for seed, rise in enumerate(rises)]
    system = System(channels=[name for name in flights[0] if name.startswith("E1")], phases=[])
    recipe = Recipe.of(Layout.of(system, SystemSettings()), list(flights[0]))
    healthy = {
        ("A", str(number)): recipe.prepare(Recording.from_frame(flight))
        for number, flight in enumerate(flights[:20])
    }
    model = fit_regression(recipe, healthy, SystemSettings())
    verdicts = pd.concat(model.predict(flight.assign(aircraft="A")) for flight in flights[20:])
    (upper, lower), numbers = figure.subplots(2, sharex=True), np.arange(21, len(flights) + 1)
    hottest = [flight["E1 CHT3"].max() for flight in flights[20:]]
    upper.plot(numbers, hottest, "o", color=BLUE, label="Highest CHT 3")
    upper.axhline(460, color=AMBER, ls="--", label="Fixed limit")
    upper.set(ylabel="°F")
    lower.plot(numbers, verdicts["severity"], "o", color=BLUE, label="Regression")
    lower.axhline(1, color=RED, ls="--", label="Learned limit")
    lower.set(xlabel="Flight", ylabel="Residual / limit")
    return "A cylinder that warms by 5 °F a flight from flight 26"


def takeoffs(figure: Figure) -> str:
    flown = simulate_takeoffs([(Kind.CATEGORY_B, None)] * 40 + [(Kind.CATEGORY_B, "descent_80")], 0)
    *usual, unusual = (Recording.from_frame(takeoff.frame) for takeoff in flown)
    model = TakeoffModel.fit(usual, settings=TakeoffSettings())
    assessed = model.assess(find_takeoffs(unusual).takeoffs[0])
    chart = profile_chart("", model.kinds[Kind.CATEGORY_B], assessed.climb)
    axes, (band,), (typical, outlier) = figure.subplots(), chart.bands, chart.lines
    axes.fill_between(band.x, band.low, band.high, color=PALE, label=band.label)
    axes.plot(typical.x, typical.y, color=GREY, ls="--", label=typical.label)
    axes.plot(outlier.x, outlier.y, "^-", color=RED, ms=4, label=outlier.label)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    return "A category B takeoff that descends at about 80 ft"


def rotors(figure: Figure) -> str:
    failing = FlightPlan(seed=3, failed_rotor=2, loss=0.5, failure_s=15)
    *healthy, flight = fly([*(FlightPlan(seed=seed) for seed in range(3)), failing], duration_s=30)
    labelled = [(Recording.from_frame(frame), "healthy") for frame in healthy]
    model = train_rotors(labelled, RotorsTable(**GEOMETRY))
    verdict = model.assess(Recording.from_frame(flight)).verdict
    (rotor,) = verdict.rotors
    axes, outputs = figure.subplots(), flight.set_index("time_s").filter(like="motor_")
    weak, outputs = f"motor_{rotor}", outputs.rolling(50).mean()
    axes.plot(outputs[weak], color=BLUE, label=f"Motor {rotor}, named")
    axes.plot(outputs.drop(columns=weak), color=GREY, lw=0.6)[0].set_label("The others")
    axes.axvline(verdict.onset_s, color=RED, ls="--", label="Onset found")
    axes.set(xlabel="Seconds", ylabel="Motor output (%)")
    return "A hexacopter whose rotor 2 loses half of its thrust at 15 s"


PICTURES = (
    thresholds, conditioned, quantities, gearbox, diagnosis,
    prognosis, events, systems, takeoffs, rotors,
)  # fmt: skip


def main(names: list[str]) -> None:
    for draw in PICTURES:
        if names and draw.__name__ not in names:
            continue
        figure = Figure(figsize=(8.4, 3.6), layout="constrained")
        figure.suptitle(f"{draw(figure)} (simulated)", x=0.01, ha="left", size=11)
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        path = Path(__file__).with_name(f"{draw.__name__}.png")
        figure.savefig(path, dpi=90)
        print(path.name)


if __name__ == "__main__":
    main(sys.argv[1:])
