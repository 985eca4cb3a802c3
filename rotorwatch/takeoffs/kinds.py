"""The kinds of takeoff, and the ways in which people spell them."""

import re
from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    NORMAL = "normal"
    MAXIMUM_PERFORMANCE = "maximum_performance"
    ROLLING = "rolling"
    CATEGORY_A = "category_a"
    CATEGORY_B = "category_b"
    UNKNOWN = "unknown"

    @property
    def words(self) -> str:
        return {Kind.CATEGORY_A: "category A", Kind.CATEGORY_B: "category B"}.get(
            self, self.replace("_", " ")
        )


@dataclass(frozen=True)
class Classified:
    kind: Kind
    source: str
    """``rule``, ``svm``, ``learned`` or ``label``; for an unknown kind, why it is unknown."""


KNOWN_KINDS = tuple(kind for kind in Kind if kind is not Kind.UNKNOWN)

_SPELLINGS = {
    Kind.NORMAL: r"norm(al)?((from)?(a|the)?(hover|surface))?|standard",
    Kind.MAXIMUM_PERFORMANCE: r"max(imum)?(perf(ormance)?|power)?((from)?(a|the)?(hover|surface))?",
    Kind.ROLLING: r"roll(ing)?|running",
    Kind.CATEGORY_A: r"(cat(egory)?)?a",
    Kind.CATEGORY_B: r"(cat(egory)?)?b",
}


def kind_named(label: str) -> Kind | None:
    """
    >>> [str(kind_named(label)) for label in ("Cat. A", "Max-perf take-off", "running", "odd")]
    ['category_a', 'maximum_performance', 'rolling', 'None']
    """
    letters = re.sub(r"[\W_]", "", label.casefold()).replace("takeoff", "")
    return next((kind for kind, form in _SPELLINGS.items() if re.fullmatch(form, letters)), None)
