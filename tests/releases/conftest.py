"""Each release, built from git history, and a workspace that it made."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.operations.conftest import CHECKOUT, importing_from, install_wheel
from tests.support.bench import Bench

RELEASES = {
    "0.1.0": "e725dee",
    "0.2.0": "221a560",
}
DOCUMENTED = "0.2.0"
"""The release whose documented names and examples must still run."""
PINNED = "rotorwatch-thresholds-flight_state"


@dataclass(frozen=True)
class Release:
    version: str
    source: Path
    site: Path

    def python(self, *arguments):
        result = subprocess.run(
            [sys.executable, "-P", *map(str, arguments)],
            env=os.environ | importing_from(self.site),
            capture_output=True,
            text=True,
            check=False,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def command(self, bench, *arguments):
        return self.python(*bench.command_line(*arguments)[1:])

    @property
    def docs(self):
        pages = [self.source / "README.md", *sorted(self.source.glob("docs/**/*.md"))]
        return {
            page.relative_to(self.source).as_posix().removeprefix("docs/"): page.read_text("utf-8")
            for page in pages
        }


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    built = Release(
        request.param, tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    )
    tree = subprocess.check_output(["git", "archive", RELEASES[request.param]], cwd=CHECKOUT)
    subprocess.run(["tar", "-x", "-C", built.source], input=tree, check=True)
    install_wheel(built.source, built.site)
    assert built.python("-m", "rotorwatch", "--version").split() == ["rotorwatch", request.param]
    return built


@pytest.fixture(scope="session")
def released_workspace(release, make_bench, prefect_api):
    """Every analysis, every setting written out, two decisions, a pin and a sweep."""
    bench = make_bench()
    bench.ensure_mlflow()
    release.command(bench, "init")
    template = bench.workspace.settings_file.read_text()
    written_out = re.sub(r"^# (\w+ = )", r"\1", template, flags=re.MULTILINE)
    # A network is stored the same way however well it is trained.
    bench.configure(re.sub(r"^epochs = \d+", "epochs = 1", written_out, flags=re.MULTILINE))
    release.command(bench, "demo", "--aircraft", 5, "--operations", 160)
    first, second, *_ = json.loads(release.command(bench, "alerts", "--format", "json"))
    release.command(bench, "alerts", "watch", first["id"], "--finding", "Oil sample sent")
    release.command(bench, "alerts", "close", second["id"], "--finding", "Changed", "--by", "line")
    release.command(bench, "models", "pin", PINNED)
    release.command(bench, "sweep", "--alpha", 0.3, 0.5, "--false-alarm-rate", 0.001)
    return bench


@pytest.fixture
def old(released_workspace, tmp_path):
    """A copy of that workspace, which today's code has not yet opened."""
    return copy_of(released_workspace, tmp_path)


@pytest.fixture(scope="session")
def upgraded(released_workspace, tmp_path_factory):
    """A copy on which today's code has run its first night."""
    bench = copy_of(released_workspace, tmp_path_factory.mktemp("upgraded"))
    assert bench.night(bench.workspace.root / "demo-inbox").exit_status == 0
    return bench


def copy_of(bench, folder):
    shutil.copytree(bench.workspace.root, folder / "workspace")
    return Bench(folder)


def pytest_collection_modifyitems(items):
    items[:] = [
        item
        for item in items
        if not item.get_closest_marker("documented")
        or item.callspec.params["release"] == DOCUMENTED
    ]
