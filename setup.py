"""Installs the four root folders inside the one top-level package."""

from setuptools import find_packages, setup

ROOT_FOLDERS = {f"rotorwatch.{name}": name for name in ("flows", "tasks", "sql", "expectations")}

setup(
    packages=[
        *find_packages(include=["rotorwatch", "rotorwatch.*"]),
        *ROOT_FOLDERS,
    ],
    package_dir=ROOT_FOLDERS,
)
