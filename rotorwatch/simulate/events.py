"""A simulated flying school: short piston flights, some steep turns, and one hot cylinder."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.simulate import rotors, systems, takeoffs
from rotorwatch.simulate.demo import DemoRequest, write_table

TYPE = "sim-trainer"
_AIRCRAFT, _FLIGHTS = ("SIM-C1", "SIM-C2"), 8
_LIFTOFF_S, _LEVEL_S, _DESCENT_S, _TOUCHDOWN_S, _END_S = 120, 420, 900, 1200, 1280


def simulate_circuit(
    seed: int,
    *,
    hot_cylinder_f: float = 0,
    valve_swing_f: float = 0,
    oil_pressure_share: float = 1,
    bank_deg: float = 25,
    step_s: float = 1,
) -> pd.DataFrame:
    """A flight of 21 minutes, with a G1000's names. The faults are cylinder 3's, or the oil's."""
    rng, time_s = np.random.default_rng(seed), np.arange(0, _END_S, step_s)

    def by_phase(
        ground: float, climb: float, cruise: float, descent: float, lag_s: float
    ) -> Floats:
        starts = (_LIFTOFF_S - 15, _LEVEL_S, _DESCENT_S, _TOUCHDOWN_S)
        times = [time for start in starts for time in (start, start + lag_s)]
        levels = [ground, climb, climb, cruise, cruise, descent, descent, ground]
        return np.interp(time_s, times, levels)

    def noise(sd: float) -> Floats:
        return rng.normal(0, sd, len(time_s))

    rpm, air_c, top_ft = rng.uniform(2200, 2500), rng.uniform(0, 25), rng.uniform(2800, 3500)
    height = np.interp(
        time_s, [_LIFTOFF_S, _LEVEL_S, _DESCENT_S, _TOUCHDOWN_S], [0, top_ft, top_ft, 0]
    )
    roll = bank_deg * np.exp(-(((time_s - 560) / 12) ** 2))
    power = (rpm - 2350) / 150
    channels = {
        "airspeed_kt": (by_phase(5, 74, 105 + 7 * power, 72, 18) + noise(0.7)).clip(0),
        "height_ft": height,
        "vertical_speed_fpm": 60 * np.gradient(height, time_s) + noise(20),
        "roll_deg": roll + noise(0.5),
        "pitch_deg": by_phase(0, 8, 1, -2, 20) + noise(0.3),
        "NormAc": 1 / np.cos(np.radians(roll)) - 1 + noise(0.03),
        "OAT": air_c - height / 500,
        "E1 RPM": by_phase(950, 2480, rpm, 1500, 5) + noise(6),
        "E1 OilP": oil_pressure_share * by_phase(52, 73, 70 + 2 * power, 60, 5) + noise(0.3),
        "E1 OilT": by_phase(130, 185, 178, 165, 60) + air_c / 2 + rng.normal(0, 1) + noise(0.2),
    }
    channels["E1 OilP"] += rng.normal(0, 0.5)
    warmth = by_phase(0.2, 1, 1, 0.5, 60)
    for number, own_f in enumerate((-12, 4, 10, -2), 1):
        is_faulty = number == 3
        head = by_phase(230, 365, 345 + 10 * power, 280, 60) + air_c / 2 + own_f + rng.normal(0, 2)
        exhaust = by_phase(1000, 1280, 1380 + 20 * power, 1150, 15) + own_f + rng.normal(0, 4)
        swing = valve_swing_f / 2 * np.sin(2 * np.pi * time_s / 55)
        channels[f"E1 CHT{number}"] = head + is_faulty * hot_cylinder_f * warmth + noise(0.3)
        channels[f"E1 EGT{number}"] = exhaust + is_faulty * swing + noise(2)
    return pd.DataFrame({"time_s": time_s, **channels}).round(2)


def write_demo(inbox: Path, request: DemoRequest) -> str:
    """SIM-C2's third cylinder warms over its last flights, and passes its limit on the last."""
    for number, aircraft in enumerate(_AIRCRAFT):
        frames = []
        for days_ago in range(_FLIGHTS, 0, -1):
            frame = simulate_circuit(
                1000 * request.seed + 100 * number + days_ago,
                hot_cylinder_f=number * max(0, 150 - 40 * days_ago),
                bank_deg=64 if (days_ago + number) % 3 == 0 else 25,
                step_s=2,
            )
            start = dt.datetime.combine(request.today - dt.timedelta(days_ago), dt.time(9 + number))
            times = start + pd.to_timedelta(frame.pop("time_s"), unit="s")
            frames.append(
                frame.assign(aircraft=aircraft, flight=f"{start:%Y%m%d}", timestamp=times)
            )
        write_table(inbox, f"flights/events-{aircraft}.parquet", pd.concat(frames))
    write_table(inbox, "aircraft/events.csv", pd.DataFrame({"aircraft": _AIRCRAFT, "type": TYPE}))
    # The other simulators log only what their own analysis needs.
    others = "".join(
        f"\n[types.{name}.events]\nenabled = false\n"
        for name in (rotors.TYPE, systems.TYPE, takeoffs.TYPE)
    )
    return f'[types.{TYPE}.events]\nmodel = "c172s"\n{others}'
