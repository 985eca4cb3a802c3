"""Phase agreement on the DASHlink flight, and the cost of reading each recorder format.

Run with ``python -m benchmarks.recordings``.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import cpu_seconds
from rotorwatch.core.recording import Recording
from rotorwatch.readers.recordings import read_recordings
from rotorwatch.signals.phases import PHASE_CHANNELS, detect_phases

# The takeoff (3) and the roll-out (7) each span two of our phases, and 0 is unknown.
_RECORDED_PHASES = {1: "ground", 2: "ground", 4: "climb", 5: "cruise", 6: "descent"}
_CHANNEL_SETS = (
    PHASE_CHANNELS,
    ("altitude_ft", "airspeed_kt"),
    ("vertical_speed_fpm", "ground_speed_kt"),
    ("altitude_ft",),
    ("vertical_speed_fpm",),
    ("height_ft",),
)


def phase_agreement(flight: Recording, channels: Sequence[str]) -> tuple[float, int]:
    """The share of comparable seconds on which we agree with ``PH``, and how many there are."""
    phases = detect_phases(
        replace(flight, channels={n: c for n, c in flight.channels.items() if n in channels})
    )
    recorded = flight.channels["PH"]
    theirs = np.array([_RECORDED_PHASES.get(int(code), "") for code in recorded.values])
    agrees = (phases.at(recorded.times_s) == theirs)[theirs != ""]
    return float(agrees.mean()), len(agrees)


def _read_message_by_message(path: Path) -> None:
    from pymavlink.DFReader import DFReader_binary

    with DFReader_binary(str(path)) as reader:
        while reader.recv_msg():
            pass


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    data = parser.parse_args().data
    recorders = data / "recorders"
    for path in sorted(recorders.glob("*.mat")):
        print(f"Agreement with PH in {path.name} (NASA Ames DASHlink)")
        flight = read_recordings(path)[0]
        for channels in _CHANNEL_SETS:
            share, seconds = phase_agreement(flight, channels)
            print(f"  {share:6.1%} of {seconds:,} s  from {', '.join(channels)}")

    print("CPU time to read, and to find the phases as a share of that")
    logs = [path for path in recorders.iterdir() if path.suffix in (".mat", ".ulg", ".BIN")]
    for path in sorted(logs) + sorted(data.glob("garmin/inbox/flights/*/*.csv"))[:1]:
        flight = read_recordings(path)[0]
        reading = cpu_seconds(partial(read_recordings, path))
        share = cpu_seconds(partial(detect_phases, flight)) / reading
        line = f"  {path.name:30}{len(flight.channels):6,} channels {reading:6.2f} s {share:5.1%}"
        if path.suffix == ".BIN":
            ratio = cpu_seconds(partial(_read_message_by_message, path)) / reading
            line += f"  {ratio:.0f} times as fast as a loop over pymavlink's messages"
        print(line)


if __name__ == "__main__":
    main()
