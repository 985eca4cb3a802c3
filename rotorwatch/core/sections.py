"""The base of every settings section, and the reading of TOML files into them."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from rotorwatch.core.errors import ConfigurationError, InputError, explain
from rotorwatch.core.names import Naming
from rotorwatch.core.text.encodings import to_utf8

MAX_TOML_BYTES = 4 * 2**20


class SettingsSection(BaseModel):
    """Settings that refuse unknown keys. A field's docstring becomes its comment in the file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def following(self, naming: Naming) -> Self:
        """With any name that is an alias changed to the one that the warehouse uses."""
        return self


SectionT = TypeVar("SectionT", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in whichever encoding an editor saved it."""
    try:
        if path.stat().st_size > MAX_TOML_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_TOML_BYTES // 2**20} MiB")
        content, _ = to_utf8(path.read_bytes(), remedy="save it as UTF-8")
        text = content.decode().replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        raise ConfigurationError(f"{path}: not valid TOML: {error}") from error
    except (OSError, InputError, RecursionError) as error:
        raise ConfigurationError(f"{path}: {explain(error)}") from error


def parse_section(model: type[SectionT], values: Any, *, source: str, place: str) -> SectionT:
    """Check ``values`` against ``model``; an error names the file, the key and the cause."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = "; ".join(_describe(problem, model, place) for problem in error.errors()[:5])
        raise ConfigurationError(f"{source}: {problems}") from error


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word.strip().lower(), list(known), n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def _describe(problem: Mapping[str, Any], model: type[BaseModel], place: str) -> str:
    key = ".".join(filter(None, [place, *map(str, problem["loc"])]))
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a setting{suggestion(str(problem['loc'][-1]), model.model_fields)}"
    if problem["type"] == "missing":
        return f"{key} is required"
    cause = problem["msg"].removeprefix("Value error, ")
    given = "" if isinstance(problem["input"], dict) else f" = {problem['input']!r}"
    return f"{key}{given}: {cause[0].lower()}{cause[1:]}"
