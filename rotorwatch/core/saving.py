"""Nested dataclasses of arrays, to JSON and plain arrays and back."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from rotorwatch.core.model_state import ModelState


def to_state(model: Any) -> ModelState:
    arrays: dict[str, np.ndarray] = {}

    def describe(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"a{len(arrays)}"] = value
            return {"array": name}
        if is_dataclass(value):
            parts = {field.name: describe(getattr(value, field.name)) for field in fields(value)}
            return {"kind": type(value).__name__, "fields": parts}
        if isinstance(value, tuple):
            return {"tuple": [describe(item) for item in value]}
        if isinstance(value, dict):
            return {name: describe(item) for name, item in value.items()}
        return [describe(item) for item in value] if isinstance(value, list) else value

    return ModelState(describe(model), arrays)


def from_state(state: ModelState, kinds: tuple[type, ...]) -> Any:
    """Only ``kinds`` are ever built, whatever the description names."""
    by_name = {kind.__name__: kind for kind in kinds}

    def build(value: Any) -> Any:
        match value:
            case {"array": name}:
                return state.arrays[name]
            case {"kind": kind, "fields": parts} | {"part": kind, "fields": parts}:
                return by_name[kind](**{name: build(part) for name, part in parts.items()})
            case {"tuple": items}:
                return tuple(map(build, items))
            case dict():
                return {name: build(item) for name, item in value.items()}
            case list():
                return list(map(build, value))
        return value

    return build(state.description)
