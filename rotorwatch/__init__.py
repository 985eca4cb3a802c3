"""Rotorwatch: nightly fleet health monitoring. Advisory, not certified."""

import importlib
import sys
from types import ModuleType

from rotorwatch.moved import MOVED, MovedModules

__version__ = "0.2.0"

# First, or a moved package's modules would be loaded a second time under their old names.
sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> ModuleType:
    if name not in MOVED:
        raise AttributeError(f"module 'rotorwatch' has no attribute {name!r}")
    return importlib.import_module(f"rotorwatch.{name}")
