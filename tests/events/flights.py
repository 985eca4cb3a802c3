import numpy as np
import pandas as pd

from rotorwatch.core.airframe import MULTICOPTER, Airframe
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.events import Rulebook, scan_flight


def recording(step_s=1.0, airframe=None, units=None, **channels):
    """Channels of one length at one rate; NaN is no sample."""
    length = max(np.size(values) for values in channels.values())
    times = np.arange(length) * step_s
    read = {}
    for name, values in channels.items():
        full = np.broadcast_to(np.asarray(values, dtype=float), length)
        read[name] = Channel(times[np.isfinite(full)], full[np.isfinite(full)])
    return Recording("A", "F", None, read, airframe=airframe or Airframe(), units=units or {})


def scan(flight, **table):
    if isinstance(flight, pd.DataFrame):
        flight = Recording.from_frame(flight)
    return scan_flight(flight, Rulebook.of(table))


def found(flight, **table):
    return [(e.rule, e.level, e.part) for e in scan(flight, **table).events]


class Hover:
    """A quadcopter's minute at 20 Hz, in the air from 5 s to 55 s, for a test to alter."""

    def __init__(self):
        self.time = time = np.arange(0, 60, 0.05)
        rng, flying = np.random.default_rng(0), (time >= 5) & (time < 55)
        self.channels = {
            "on_ground": 1.0 - flying,
            "height_ft": np.interp(time, [5, 10, 50, 55], [0, 30, 30, 0]),
            "vertical_speed_fpm": np.zeros(len(time)),
            "accel_z_ms2": rng.normal(-9.8, 1, len(time)),
            "battery_v": 16 - 0.8 * flying,
            "battery_a": 1 + 20.0 * flying,
        }
        for name in ("roll_deg", "pitch_deg", "desired_roll_deg", "desired_pitch_deg"):
            self.channels[name] = rng.normal(0, 0.5, len(time))
        for name in ("accel_x_ms2", "accel_y_ms2"):
            self.channels[name] = rng.normal(0, 1, len(time))
        for number in range(1, 5):
            self.channels[f"motor_{number}"] = 1000 + flying * rng.normal(500, 5, len(time))

    def set(self, start_s, end_s, **values):
        for name, value in values.items():
            channel = self.channels.setdefault(name, np.zeros(len(self.time)))
            channel[(self.time >= start_s) & (self.time < end_s)] = value
        return self

    def sink(self, start_s, end_s, fpm, **values):
        """The height follows, which a false vertical speed alone would not make it do."""
        lost = np.clip(self.time - start_s, 0, end_s - start_s) * fpm / 60
        self.channels["height_ft"] = np.where(
            self.time < start_s, self.channels["height_ft"], 30 - lost
        )
        return self.set(start_s, end_s, vertical_speed_fpm=-fpm, **values)

    def log(self, until_s=60):
        airframe = Airframe(MULTICOPTER, is_drone=True, motor_range=(1000, 2000))
        kept = {name: values[self.time < until_s] for name, values in self.channels.items()}
        return recording(0.05, airframe, **kept)
