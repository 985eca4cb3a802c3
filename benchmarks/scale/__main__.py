"""Each kind of night beside its floor, as ratios from one run.

python -m benchmarks.scale [--data DIR] [--keep DIR] [PART]...

It needs Linux. "archive" takes 20 GB of disk and 20 to 40 minutes, and is run only when named.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.scale import parts
from rotorwatch.core.offline import disable_telemetry
from rotorwatch.core.text.tables import text_table

PARTS = {
    "indicators": parts.indicators,
    "backtest": parts.backtest,
    "parquet": parts.parquet,
    "logs": parts.logs,
    "vibration": parts.vibration,
    "small": parts.small,
    "serve": parts.serve,
    "archive": parts.archive,
}


def main() -> None:
    disable_telemetry()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--keep", type=Path, metavar="DIR", help="make the inboxes here, once")
    given = parser.parse_args()
    if unknown := set(given.parts) - PARTS.keys():
        parser.error(f"there is no part called {min(unknown)}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.parts or [name for name in PARTS if name != "archive"]:
            rows = PARTS[name]((given.keep or Path(scratch)).resolve() / name, given.data)
            cells = [row.cells() for row in rows]
            print("\n".join(text_table([name, "measured", "floor", "ratio"], cells)))
            print(flush=True)


if __name__ == "__main__":
    main()
