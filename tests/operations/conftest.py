import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
PACKAGED = ("rotorwatch", "flows", "tasks", "sql", "expectations")


def install_wheel(source, site):
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)


def importing_from(site):
    return {"PYTHONPATH": os.pathsep.join([str(site), os.environ["PYTHONPATH"]])}


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """A folder into which a wheel has been built and installed."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for folder in PACKAGED:
        shutil.copytree(CHECKOUT / folder, source / folder, ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    install_wheel(source, site)
    return site


@pytest.fixture(scope="session")
def outside(installed):
    """The environment of a user who has that wheel, and no Prefect settings."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return plain | importing_from(installed)
