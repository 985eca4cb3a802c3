"""Every public data set through the product, with its default settings.

python -m benchmarks.scoreboard [--data DIR] [NAME]...
"""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

from benchmarks import scoreboard
from benchmarks.scoreboard.row import COLUMNS, Scorer
from rotorwatch.core.offline import disable_telemetry
from rotorwatch.core.text.tables import text_table


def scorers() -> dict[str, Scorer]:
    """By ``module/set``."""
    names = (entry.name for entry in pkgutil.iter_modules(scoreboard.__path__))
    return {
        f"{name}/{data}": scorer
        for name in names
        if not name.startswith("_")
        for data, scorer in vars(importlib.import_module(f"{scoreboard.__name__}.{name}"))
        .get("SETS", {})
        .items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("names", nargs="*", metavar="NAME", help="only MODULE/SET that hold this")
    given = parser.parse_args()
    if not given.data.is_dir():
        parser.error(f"no such folder: {given.data}")
    disable_telemetry()
    known = scorers()
    chosen = [key for key in known if any(name in key for name in given.names or [""])]
    if not chosen:
        parser.error(f"choose from {', '.join(known)}")
    rows = []
    for number, key in enumerate(chosen, 1):
        print(f"{number} of {len(chosen)}: {key}", file=sys.stderr, flush=True)
        rows += [row.cells() for row in known[key](given.data.resolve())]
    print(*text_table(COLUMNS, rows), sep="\n")


if __name__ == "__main__":
    main()
