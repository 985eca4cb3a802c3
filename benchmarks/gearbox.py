"""Speed, agreement and mesh orders on the PHM 2009 gearbox rig, against a plain SciPy script.

python -m benchmarks.gearbox [--data DIR]
"""

import argparse
import io
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import interpolate, signal, stats
from threadpoolctl import threadpool_limits

from benchmarks.timing import timed
from rotorwatch.core.arrays import Floats
from rotorwatch.core.text.tables import text_table
from rotorwatch.gearbox.averaging import synchronous_average
from rotorwatch.gearbox.description import Gearbox
from rotorwatch.gearbox.measure import measure_acquisition
from rotorwatch.gearbox.readings import Measurement
from rotorwatch.gearbox.rotation import Rotation
from rotorwatch.readers.vibration import read_raw

RATE_HZ = 66_666.67
PULSES_PER_TURN = 10
TEETH = {"spur": (32, 96, 48, 80), "helical": (16, 48, 24, 40)}
_COMPARED = ("STD", "FM0", "FM4", "NA4", "GE2")


def rig(teeth: tuple[int, int, int, int]) -> Gearbox:
    """The bearings' dimensions are nominal: they are here for their share of the work."""
    pinion, idler_in, idler_out, wheel = teeth
    shafts = {"input": 1, "idler": pinion / idler_in}
    shafts["output"] = shafts["idler"] * idler_out / wheel
    gears = zip(("input", "idler", "idler", "output"), teeth, strict=True)
    bearing = {"elements": 8, "element_mm": 8, "pitch_mm": 33.5}
    return Gearbox.model_validate(
        {
            "sample_rate_hz": RATE_HZ,
            "sensors": {"input": 1, "output": 2},
            "tachometer": {"channel": 3, "pulses_per_turn": PULSES_PER_TURN},
            "shafts": shafts,
            "gears": {f"z{count}": {"shaft": shaft, "teeth": count} for shaft, count in gears},
            "bearings": {f"{shaft}-bearing": bearing | {"shaft": shaft} for shaft in shafts},
        }
    )


def plain_load(path: Path) -> Floats:
    with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as text:
        return np.loadtxt(io.TextIOWrapper(text))


def plain_script(data: Floats, gearbox: Gearbox) -> dict[tuple[str, str, str], float]:
    """The textbook steps, each done once: spline resampling, filtfilt and hilbert. No checks."""
    tachometer, found = data[:, 2], {}
    level = (tachometer.max() + tachometer.min()) / 2
    pulses = np.flatnonzero((tachometer[:-1] < level) & (tachometer[1:] >= level))
    pulses = pulses[::PULSES_PER_TURN]
    speed_hz = RATE_HZ / np.diff(pulses).mean()
    band = signal.butter(4, [2000, 0.45 * RATE_HZ], "bandpass", fs=RATE_HZ, output="sos")
    for sensor, raw in zip(gearbox.sensors, data.T, strict=False):
        x = raw - raw.mean()
        found["", "RMS", sensor], found["", "CREST", sensor] = x.std(), abs(x).max() / x.std()
        found["", "KURTOSIS", sensor] = stats.kurtosis(x, fisher=False)
        spline = interpolate.CubicSpline(np.arange(len(x)), x)
        for name, shaft in gearbox.shafts.items():
            turns, points = (
                int((len(pulses) - 1) * shaft.ratio),
                round(RATE_HZ / speed_hz / shaft.ratio),
            )
            angles = np.arange(turns * points) / points / shaft.ratio
            samples = spline(np.interp(angles, np.arange(len(pulses)), pulses))
            spectrum = np.fft.rfft(samples.reshape(turns, points).mean(axis=0)) * 2 / points
            found[name, "SO1", sensor], found[name, "SO2", sensor] = abs(spectrum[1:3])
            teeth = [gear.teeth for gear in gearbox.gears_on(name).values()]
            for gear_name, gear in gearbox.gears_on(name).items():
                values = _plain_gear(spectrum[: int(6.5 * max(teeth)) + 1], gear.teeth, teeth)
                found |= {(gear_name, key, sensor): value for key, value in values.items()}
        envelope = abs(signal.hilbert(signal.sosfiltfilt(band, x)))
        frequencies, power = signal.periodogram(envelope, RATE_HZ, "hann", scaling="spectrum")
        for name, bearing in gearbox.bearings.items():
            for fault, order in bearing.fault_orders.items():
                hz = order * speed_hz * gearbox.shafts[bearing.shaft].ratio
                near = [abs(frequencies - n * hz) <= max(0.02 * n * hz, 0.25) for n in (1, 2, 3)]
                found[name, fault, sensor] = np.sqrt(2 * sum(power[at].max() for at in near))
    return found


def _plain_gear(spectrum: np.ndarray, mesh: int, teeth: list[int]) -> dict[str, float]:
    def waveform(orders: np.ndarray) -> Floats:
        return np.fft.irfft(orders, 4096) * 2048

    order = np.arange(len(spectrum))
    from_mesh = np.min([np.minimum(order % count, -order % count) for count in teeth], axis=0)
    whole = waveform(spectrum * (order > 0))
    residual, difference = (waveform(spectrum * (from_mesh > n) * (order > 2)) for n in (0, 1))
    envelope = abs(signal.hilbert(waveform(spectrum * (abs(order - mesh) < mesh / 2))))
    return {
        "GE2": abs(spectrum[2 * mesh]),
        "STD": whole.std(),
        "CREST": abs(whole).max() / whole.std(),
        "KURTOSIS": stats.kurtosis(whole, fisher=False),
        "FM0": np.ptp(whole) / abs(spectrum[mesh::mesh]).sum(),
        "FM4": stats.kurtosis(difference, fisher=False),
        "M6": stats.moment(difference, 6) / difference.var() ** 3,
        "NA4": stats.kurtosis(residual, fisher=False),
        "NB4": stats.kurtosis(envelope, fisher=False),
        "ENERGY_RATIO": difference.std() / (whole - difference).std(),
        "SIDEBAND_INDEX": abs(spectrum[[mesh - 1, mesh + 1]]).mean(),
    }


def mesh_prominence(
    channels: dict[str, Floats], teeth: tuple[int, int, int, int], reach: int
) -> list[float]:
    """Each mesh order of the input shaft over the median of the orders within ``reach`` of it."""
    signals = np.array([channels["input"], channels["output"]])
    rotation = Rotation.from_tachometer(channels["tachometer"], PULSES_PER_TURN)
    average = synchronous_average(signals - signals.mean(axis=1, keepdims=True), rotation, 1, 200)
    amplitudes = np.linalg.norm(average.amplitudes, axis=0)
    return [
        amplitudes[order] / np.median(amplitudes[max(order - reach, 1) : order + reach + 1])
        for order in (teeth[0], teeth[0] * teeth[2] // teeth[1])
    ]


def _disagreement(ours: Measurement, plain: dict[tuple[str, str, str], float]) -> float:
    errors = [
        abs(each.value / plain[each.component.partition(".")[2], each.indicator, each.sensor] - 1)
        for each in ours.readings
        if each.indicator in _COMPARED and "." in each.component
    ]
    return float(np.median(errors))


def _compare(path: Path) -> list[str]:
    teeth = TEETH["spur" if path.name.startswith("spur") else "helical"]
    gearbox = rig(teeth)
    load_s, raw = timed(partial(read_raw, path))
    channels = raw.channels(gearbox.channels)
    measure_s, ours = timed(partial(measure_acquisition, channels, gearbox))
    plain_load_s, data = timed(partial(plain_load, path))
    plain_s, plain = timed(partial(plain_script, data, gearbox))
    return [
        path.stem,
        f"{1000 * load_s:.0f} + {1000 * measure_s:.1f}",
        f"{1000 * plain_load_s:.0f} + {1000 * plain_s:.0f}",
        f"{(plain_load_s + plain_s) / (load_s + measure_s):.1f}",
        f"{plain_s / measure_s:.1f}",
        f"{ours.summary.seconds / measure_s:.0f}",
        f"{_disagreement(ours, plain):.1%}",
        *(", ".join(f"{r:.1f}" for r in mesh_prominence(channels, teeth, n)) for n in (200, 10)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    paths = sorted((parser.parse_args().data / "gearbox-rig").glob("*.zip"))
    if not paths:
        parser.error("--data must be a folder that holds gearbox-rig")
    columns = ["file", "ours ms", "plain ms", "faster", "once loaded", "x real time"]
    with threadpool_limits(1):
        rows = [_compare(path) for path in paths]
    print("CPU time on one thread, as loading + processing. Data: PHM Society 2009 Data Challenge.")
    print("\n".join(text_table([*columns, "median difference", "mesh / all", "mesh / near"], rows)))


if __name__ == "__main__":
    main()
