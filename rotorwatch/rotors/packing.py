"""Saves nested dataclasses as JSON and arrays. Their annotations, not the file, say what loads."""

from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel


def flatten(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """What JSON can hold. Each array is moved to ``arrays`` and leaves its key."""
    if isinstance(value, np.ndarray):
        key = f"a{len(arrays)}"
        arrays[key] = value
        return key
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {name: flatten(item, arrays) for name, item in value.items()}
    return [flatten(item, arrays) for item in value] if isinstance(value, tuple) else value


def rebuild(kind: Any, saved: Any, arrays: dict[str, np.ndarray]) -> Any:
    if kind in (bool, int, float, str):
        return saved
    if get_origin(kind) is dict:
        return {name: rebuild(get_args(kind)[1], item, arrays) for name, item in saved.items()}
    if get_origin(kind) is tuple:
        return tuple(rebuild(get_args(kind)[0], item, arrays) for item in saved)
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind.model_validate(saved)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: rebuild(hints[name], item, arrays) for name, item in saved.items()})
    return arrays[saved]
