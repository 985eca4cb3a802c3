"""``[types.TYPE.arinc717]``: where each parameter is in a recorder's frames."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.sections import SettingsSection
from rotorwatch.readers.recordings.channels import RESERVED_NAMES

SUBFRAMES, WORD_BITS = 4, 12
MAX_WORDS = 4096
_MAX_BITS = 48
_PLACE = {"word", "bits", "subframe", "frame"}


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int) else value


def _as_range(value: Any) -> Any:
    return [value] * 2 if isinstance(value, int) else value


_OneOrMore = BeforeValidator(_listed)
_Bit = Annotated[int, Field(ge=1, le=WORD_BITS)]


class Part(SettingsSection):
    """Some bits of a word, wherever it recurs."""

    word: Annotated[list[Annotated[int, Field(ge=2, le=MAX_WORDS)]], _OneOrMore] = []
    """From 1, which is the sync word."""
    bits: Annotated[tuple[_Bit, _Bit], BeforeValidator(_as_range)] = (WORD_BITS, 1)
    subframe: Annotated[list[Annotated[int, Field(ge=1, le=SUBFRAMES)]], _OneOrMore] = []
    """Empty: all four."""
    frame: Annotated[list[Annotated[int, Field(ge=0)]], _OneOrMore] = []
    """In a superframe: the remainder of the frame counter. Empty: every frame."""

    @property
    def width(self) -> int:
        return max(self.bits) - min(self.bits) + 1

    @property
    def subframes(self) -> list[int]:
        return sorted(set(self.subframe)) or list(range(1, SUBFRAMES + 1))


class Parameter(Part):
    parts: list[Part] = []
    """The highest first, for a parameter that one word cannot hold."""
    kind: Literal["unsigned", "signed", "sign_magnitude", "bcd", "discrete"] = "unsigned"
    scale: float = Field(default=1, allow_inf_nan=False)
    offset: float = Field(default=0, allow_inf_nan=False)
    unit: str = ""
    inverted: bool = False
    """A discrete that is 0 when it is true."""

    @property
    def pieces(self) -> list[Part]:
        return self.parts or [self]

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        if self.parts and _PLACE & self.model_fields_set:
            raise ValueError("with parts, give the word, bits, subframe and frame in each part")
        if not all(part.word for part in self.pieces):
            raise ValueError("it needs a word, or parts that each have one")
        if len({(len(set(p.word)) * len(p.subframes), len(set(p.frame))) for p in self.pieces}) > 1:
            raise ValueError("its parts must recur equally often")
        width = sum(part.width for part in self.pieces)
        if width > _MAX_BITS:
            raise ValueError(f"it has {width} bits, and {_MAX_BITS} is the most")
        if self.inverted and (self.kind, width) != ("discrete", 1):
            raise ValueError('only a kind = "discrete" of one bit can be inverted')
        return self


class Clock(SettingsSection):
    """The parameters that hold the time in UTC."""

    hour: str
    minute: str
    second: str
    year: str = ""
    month: str = ""
    day: str = ""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len({bool(self.year), bool(self.month), bool(self.day)}) > 1:
            raise ValueError("a date needs the year, the month and the day")
        return self


class FrameLayout(SettingsSection):
    parameters: dict[str, Parameter] = Field(min_length=1)
    words_per_second: int | None = Field(default=None, ge=8, le=MAX_WORDS)
    """Unset: as the sync words show."""
    frame_counter: Part | None = None
    frames_per_superframe: int = Field(default=16, ge=2, le=256)
    clock: Clock | None = None

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        counter = self.frame_counter
        if counter and (len(counter.word), len(counter.subframes), counter.frame) != (1, 1, []):
            raise ValueError("frame_counter needs one word and one subframe, and no frame")
        for name, parameter in self.parameters.items():
            if name in RESERVED_NAMES or not name.strip():
                raise ValueError(f"a parameter cannot be called {name!r}")
            frames = [frame for part in parameter.pieces for frame in part.frame]
            if frames and not counter:
                raise ValueError(f"{name} is in a superframe, which needs frame_counter")
            if frames and max(frames) >= self.frames_per_superframe:
                raise ValueError(f"{name}: frames count from 0 to {self.frames_per_superframe - 1}")
        for name in filter(None, self.clock.model_dump().values()) if self.clock else ():
            if name not in self.parameters:
                raise ValueError(f"clock names {name!r}, which is not among the parameters")
        return self


def layout_of(fleet: Fleet, aircraft: str) -> FrameLayout | None:
    return fleet.table(fleet.type_of(aircraft), "arinc717", FrameLayout)
