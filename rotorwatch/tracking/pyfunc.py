"""The module through which ``mlflow.pyfunc.load_model`` opens every Rotorwatch model."""

from pathlib import Path
from typing import Any

from rotorwatch.core.model_state import unpack

DESCRIPTION_FILE = "model.json"
ARRAYS_FILE = "arrays.npz"


def _load_pyfunc(data_path: str) -> Any:
    folder = Path(data_path)
    description = (folder / DESCRIPTION_FILE).read_text(encoding="utf-8")
    return unpack(description, (folder / ARRAYS_FILE).read_bytes())
