"""How far the diagnosis leans on its limit and on the stated speed, and what it costs.

python -m benchmarks.diagnosis [--data DIR]
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from benchmarks.gearbox import TEETH, rig
from benchmarks.planetary_stage import SAMPLE_RATE_HZ, Stage, simulate_stage
from benchmarks.timing import cpu_seconds
from rotorwatch.core.arrays import Floats
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.text.tables import text_table
from rotorwatch.gearbox import Gearbox, Settings, measure_acquisition
from rotorwatch.gearbox.readings import Measurement
from rotorwatch.readers.vibration import read_raw

_MFPT = {"shaft": "shaft", "orders": {"outer": 3.245, "inner": 4.755, "spin": 2.5545}}
_TRIALS = {
    "as it is": (1, 1),
    "limit halved": (0.5, 1),
    "limit × 0.75": (0.75, 1),
    "limit × 1.5": (1.5, 1),
    "limit doubled": (2, 1),
    "speed 3% low": (1, 0.97),
    "speed 1.5% high": (1, 1.015),
    "speed 3% high": (1, 1.03),
}
_SEEDS = 10


class Case(NamedTuple):
    group: str
    channels: dict[str, Floats]
    gearbox: Gearbox
    rate: float
    rpm: float
    expected: list[tuple[str, str]]

    def measure(self, limit: float = 1, speed: float = 1) -> Measurement:
        settings = Settings(bearing_limit=limit * Settings().bearing_limit)
        return measure_acquisition(
            self.channels, self.gearbox, name="box", sample_rate_hz=self.rate,
            speed_rpm=self.rpm * speed, settings=settings,
        )  # fmt: skip


def named(measurement: Measurement) -> list[tuple[str, str | None]]:
    verdicts = measurement.summary.verdicts or ()
    return [(each.component, each.defect) for each in verdicts if each.answer == "defect"]


def cases(data: Path) -> Iterator[Case]:
    def described(folder: Path, type_name: str) -> Gearbox:
        fleet = Fleet.read(folder / "fleet.toml")
        return next(iter(fleet.named_tables(type_name, "gearboxes", Gearbox).values()))

    inbox = data / "bearings-damaged" / "inbox"
    motor = described(inbox, "cwru")
    for name, rate, defect in (
        ("IR007", 12, "inner"),
        ("OR007at6", 12, "outer"),
        ("sound", 48, ""),
    ):
        channels = read_raw(inbox / "vibration" / f"{name}.npy").channels(motor.channels)
        truth = [("box.bearing", f"{defect} race")] if defect else []
        yield Case(
            "races right" if defect else "healthy quiet", channels, motor, 1e3 * rate, 1797, truth
        )
    box = Gearbox.model_validate(
        {"sensors": {"top": "gs"}, "shafts": {"shaft": 1}, "bearings": {"bearing": _MFPT}}
    )
    for path in sorted((inbox.parent / "mfpt").glob("*.mat")):
        truth = [("box.bearing", f"{path.stem[:5].lower()} race")]
        yield Case("races right", read_raw(path).channels(box.channels), box, 48_828, 1500, truth)
    inbox = data / "bearings-on-one-shaft" / "inbox"
    raw, box = read_raw(inbox / "vibration" / "ims.npz"), described(inbox, "ims")
    for record in (*range(1, 51), *range(61, 100)):
        truth = [("box.bearing1", "outer race")] if record > 60 else []
        group = "IMS bearing 1 alone" if truth else "healthy quiet"
        yield Case(group, raw.channels(box.channels, record), box, 20_000, 2000, truth)


def sensitivity(known: list[Case]) -> list[str]:
    groups = {case.group: [each for each in known if each.group == case.group] for case in known}
    rows = [
        [trial]
        + [
            f"{sum(named(case.measure(*factors)) == case.expected for case in own)}/{len(own)}"
            for own in groups.values()
        ]
        for trial, factors in _TRIALS.items()
    ]
    return list(text_table(["trial", *groups], rows))


def planets() -> list[str]:
    """Simulated: 27, 35 and 99 teeth, three planets, 6 s."""
    teeth = {"sun_teeth": 27, "planet_teeth": 35, "ring_teeth": 99, "planets": 3}
    stage = {"sun_shaft": "input", "carrier_shaft": "mast"} | teeth
    box = Gearbox.model_validate(
        {"sample_rate_hz": SAMPLE_RATE_HZ, "sensors": {"ring": 1}, "tachometer": 2}
        | {"shafts": {"input": 1}, "planetaries": {"stage": stage}}
    )
    rows = []
    for impact in (0, 1, 2, 4):
        found = [
            named(measure_acquisition({"ring": samples[:, 0], "tachometer": samples[:, 1]}, box))
            for seed in range(_SEEDS)
            for samples in [
                simulate_stage(Stage(planet_damage=impact), np.random.default_rng(seed))
            ]
        ]
        right = found.count([("gearbox.stage-planets", "tooth")])
        rows.append([str(impact), f"{right}/{_SEEDS}", str(sum(map(bool, found)) - right)])
    return list(text_table(["simulated impact over mesh", "planet named", "other named"], rows))


def cost(data: Path, known: list[Case]) -> list[str]:
    box = rig(TEETH["spur"])
    channels = read_raw(data / "gearbox-rig" / "spur1_30hz_High.zip").channels(box.channels)
    chosen = {
        "CWRU": known[0],
        "IMS": known[-1],
        "PHM rig": Case("", channels, box, 66_666.67, 1800, []),
    }
    rows = []
    for name, case in chosen.items():
        samples = np.array([case.channels[sensor] for sensor in case.gearbox.sensors], float)
        size = fft.prev_fast_len(samples.shape[1], real=True)
        whole, one = cpu_seconds(case.measure), cpu_seconds(partial(fft.rfft, samples[:, :size]))
        rows.append([name, f"{samples.size:,}", f"{1000 * whole:.0f}", f"{whole / one:.0f}"])
    return list(text_table(["acquisition", "samples", "ms", "FFTs"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    data = parser.parse_args().data
    known = list(cases(data))
    with threadpool_limits(1):
        for table in (partial(sensitivity, known), planets, partial(cost, data, known)):
            print(*table(), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
