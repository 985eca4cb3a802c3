import html
import json
import re
from contextlib import contextmanager

import httpx
import numpy as np
import pandas as pd
import pytest

from rotorwatch.core.workspace import Workspace
from rotorwatch.desk.app import desk_url, serving_desk
from rotorwatch.desk.site import Site
from tests.support.servers import free_ports
from tests.support.small_fleet import write_small_fleet

PASSWORD = "correct horse"


class Person(httpx.Client):
    """Sends a form as a browser would: with the hidden fields of the page that it is on."""

    def hidden(self, page):
        found = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', self.get(page).text)
        return {name: html.unescape(value) for name, value in found}

    def submit(self, page, action, **fields):
        return self.post(action, data=self.hidden(page) | fields)

    def sign_in(self, name, password=PASSWORD, **fields):
        return self.submit("/sign-in", "/sign-in", name=name, password=password, **fields)

    def upload(self, name, content, kind="indicators", **query):
        headers = {"X-Form-Token": self.hidden("/files")["form_token"]}
        query |= {"kind": kind, "name": name}
        return self.put("/files/upload", params=query, content=content, headers=headers)

    def figures(self, page, **query):
        answer = self.get(page, params=query or None)
        assert answer.status_code == 200
        found = re.findall(r'<script type="application/json">(.*?)</script>', answer.text)
        return list(map(json.loads, found))

    def table(self, page, name, **query):
        text = self.get(page, params=query or None).text.partition(f'id="{name}"')[2]
        rows = re.findall(r"<tr>(.*?)</tr>", text.partition("</section>")[0], re.DOTALL)[1:]
        cells = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in rows]
        return [[html.unescape(re.sub("<[^>]+>", "", cell)) for cell in row] for row in cells]


@contextmanager
def desk_of(workspace, **options):
    """A desk on loopback, which counts the runs that it is asked for in place of starting them."""
    site, (port,) = Site(workspace), free_ports(1)
    site.runs = []
    site.runner.ask = lambda: site.runs.append(1)
    url = desk_url(site, port)
    with (
        serving_desk(site, port),
        Person(base_url=url, trust_env=False, timeout=120, **options) as person,
    ):
        person.site, person.url = site, url
        yield person


@pytest.fixture
def empty(tmp_path):
    with desk_of(Workspace.at(tmp_path)) as person:
        yield person


@pytest.fixture(scope="package")
def fleet(make_bench):
    """Simulated. A0 has the one alert; A1 has a replacement, a flight and an acquisition."""
    bench = make_bench()
    times = write_small_fleet(bench, step=(120, 12))
    bench.write(
        "maintenance/m.csv", f"aircraft,timestamp,component,event\nA1,{times[60]},gear,replacement"
    )
    seconds = np.arange(0, 900, 0.1)
    height = np.interp(seconds, [0, 60, 260, 600, 800, 900], [0, 0, 2000, 2000, 0, 0])
    flight = {"time_s": seconds, "height_ft": height, "airspeed_kt": np.minimum(height, 90)}
    flight["oil"] = np.where(np.isclose(seconds, 433.3), 99, np.sin(seconds))
    bench.write("flights/A1/first.csv", pd.DataFrame(flight).query("not 700 < time_s < 760"))
    bench.write(
        "fleet.toml",
        "[types.fleet.gearboxes.box]\nsample_rate_hz = 4096\nsensors.top = { channel = 1 }\n",
    )
    tone = 3 * np.sin(2 * np.pi * 440 * np.arange(8192) / 4096)
    noise = np.random.default_rng(0).normal(0, 0.1, len(tone))
    bench.write("vibration/raw.csv", pd.DataFrame({"top": tone + noise}))
    bench.write("vibration/manifest.csv", f"aircraft,timestamp,file\nA1,{times[-1]},raw.csv\n")
    bench.ingest()
    bench.analyse("gearbox")
    bench.analyse("thresholds", is_reported=True)
    bench.times = times
    return bench


@pytest.fixture(scope="module")
def desk_of_fleet(fleet):
    with desk_of(fleet.workspace) as person:
        yield person


@pytest.fixture
def desk(fleet, desk_of_fleet):
    """On which nothing has been decided."""
    site = desk_of_fleet.site
    site.published.watches(site.morning())  # so that nothing is reading in the background
    fleet.workspace.decisions_file.unlink(missing_ok=True)
    return desk_of_fleet
