"""How long each page of the desk takes on the simulated benchmark fleet."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import httpx

from benchmarks.scale import runs
from benchmarks.scale.fleets import write_benchmark_fleet
from rotorwatch.alerts.desk import decide, ranked_alerts
from rotorwatch.core.text.tables import text_table
from rotorwatch.core.workspace import Workspace
from rotorwatch.desk import links
from rotorwatch.desk.app import serving_desk
from rotorwatch.desk.site import Site
from rotorwatch.settings import addresses
from rotorwatch.warehouse.reading import open_published

_REPEATS = 3
_WATCHED = 3


def pages_of(workspace: Workspace) -> dict[str, str]:
    """Those of the most pressing alert, with a few alerts being watched."""
    alerts = ranked_alerts(workspace, everything=True)[:_WATCHED]
    decide(workspace, [alert["id"] for alert in alerts], "watching", by="benchmark", finding=None)
    with open_published(workspace) as warehouse:
        part = warehouse.records("desk_pages.alert_series", **alerts[0])[0]
        values = warehouse.connection.sql("SELECT count(*) FROM store.indicator_values").fetchall()
    print(f"{values[0][0]:,} simulated values")
    lists = ("reviews", "alerts", "watching", "fleet", "flights", "files", "programme", "audit")
    return {
        "today": "/",
        **{name: f"/{name}" for name in lists},
        "one alert": f"/alerts/{alerts[0]['id']}",
        "its file for the maker": f"/alerts/{alerts[0]['id']}/evidence.html",
        "one review": links.review(part),
        "one aircraft": links.aircraft(part),
        "one component": links.component(part),
        "one series": links.series(part),
        "one analysis": "/analyses/thresholds",
        "sweep": "/sweep",
        "report": "/report",
    }


def measure(workspace: Workspace) -> list[list[str]]:
    """Seconds of CPU count both ends of the request, and all DuckDB's threads."""
    pages, site, rows = pages_of(workspace), Site(workspace), []
    with addresses.listening(addresses.LOOPBACK, 0) as probe:
        port = probe.getsockname()[1]
    url = f"http://{addresses.LOOPBACK}:{port}"
    with serving_desk(site, port), httpx.Client(base_url=url, trust_env=False, timeout=300) as web:

        def timed(address: str) -> tuple[float, float]:
            clock, cpu = time.perf_counter(), time.process_time()
            web.get(address).raise_for_status()
            return time.perf_counter() - clock, time.process_time() - cpu

        def add(name: str, times: list[tuple[float, float]]) -> None:
            rows.append([name, *(f"{statistics.median(t):.2f}" for t in zip(*times, strict=True))])

        add("today, as the desk starts", [timed("/")])
        for name, address in pages.items():
            add(name, [timed(address) for _ in range(_REPEATS)])
        alert = ranked_alerts(workspace, everything=True)[0]
        decide(workspace, [alert["id"]], "watching", by="benchmark", finding="again")
        add("today, straight after a decision", [timed("/")])
        add("report, first after a decision", [timed("/report")])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--aircraft", type=int, default=100)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="make the fleet here, once")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        workspace = Workspace.at(folder / "workspace")
        if not workspace.warehouse_file.exists():
            runs.apart("Simulating", write_benchmark_fleet, folder, given.aircraft, "parquet")
            runs.command("run", folder / "inbox", "--workspace", workspace.root)
        print("\n".join(text_table(["page", "seconds", "CPU seconds"], measure(workspace))))


if __name__ == "__main__":
    main()
