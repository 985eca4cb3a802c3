"""Rotor faults: ``python -m benchmarks.rotors [simulated] [real] [speed]``."""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import rotors_autopilots, rotors_real, rotors_simulated, rotors_speed

PARTS = ("simulated", "real", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--cache", type=Path, help="a folder in which to keep simulated flights")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if strays := set(parts).difference(PARTS):
        parser.error(f"there is no part called {strays.pop()}")
    with threadpool_limits(1):
        if "simulated" in parts:
            rotors_simulated.report(arguments.cache)
        if "real" in parts:
            rotors_autopilots.report(arguments.data)
            rotors_real.report(arguments.data)
        if "speed" in parts:
            rotors_speed.report(arguments.cache)


if __name__ == "__main__":
    main()
