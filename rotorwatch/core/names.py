"""One spelling for a name, however a file has it."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

AIRCRAFT, COMPONENT = "aircraft", "component"
_SEPARATORS = re.compile(r"[-\s_./\u2010-\u2015\u2212]+")


def tidy(text: str) -> str:
    """Text with its padding gone and its look-alike characters made one."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\N{ZERO WIDTH SPACE}", "").split())


@lru_cache(maxsize=4096)
def name_key(text: str) -> str:
    """What is left of a name once case, spacing and punctuation are ignored.

    >>> name_key(" Time Stamp "), name_key("time_stamp")
    ('timestamp', 'timestamp')
    """
    return re.sub(r"[\W_]+", "", tidy(text).casefold())


def parameter_name(header: str) -> str:
    """One spelling for a parameter, however a file's header has it.

    >>> parameter_name("Airspeed (kt)"), parameter_name("AIRSPEED_KT")
    ('airspeed_kt', 'airspeed_kt')
    """
    return re.sub(r"[\W_]+", "_", header.lower()).strip("_") or header


def spelling_key(name: str) -> str:
    """The same for all spellings of one aircraft or component.

    A separator counts only between digits, or at an end, where it may be a sign.

    >>> spelling_key("G-ABCD") == spelling_key("gabcd"), spelling_key("Tail_Gearbox")
    (True, 'tailgearbox')
    >>> [spelling_key(name) for name in ("gear 1.1", "gear 1-1", "gear 11", "phase A-")]
    ['gear1-1', 'gear1-1', 'gear11', 'phasea-']
    """
    pieces = _SEPARATORS.split(tidy(name).casefold())
    key = pieces[0]
    for piece in pieces[1:]:
        is_meant = not (key and piece) or (key[-1].isdigit() and piece[0].isdigit())
        key += f"-{piece}" if is_meant else piece
    return key


@dataclass(frozen=True)
class Naming:
    """Which spellings are one name."""

    aliases: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For ``AIRCRAFT`` and ``COMPONENT``: another name, and the one to use for it."""
    apart: Sequence[str] = ()

    def identify(self, kind: str, spelling: str) -> tuple[str, str | None]:
        """A key that the name's spellings share, and the name if an alias states it.

        >>> naming = Naming({AIRCRAFT: {"Ship 4": "G-ABCD"}}, ["A-1"])
        >>> [naming.identify(AIRCRAFT, name) for name in ("SHIP4", "gabcd", "A-1", "A1")]
        [('gabcd', 'G-ABCD'), ('gabcd', 'G-ABCD'), ('= A-1', None), ('a1', None)]
        """
        key = self._key(spelling)
        target = self._targets.get((kind, key))
        return (self._key(target), target) if target else (key, None)

    def _key(self, spelling: str) -> str:
        alike = [name for name in self.apart if name.casefold() == spelling.casefold()]
        if spelling in alike or len(alike) == 1:
            return f"= {spelling if spelling in alike else alike[0]}"
        return spelling_key(spelling)

    @cached_property
    def _targets(self) -> dict[tuple[str, str], str]:
        targets: dict[tuple[str, str], str] = {}
        for kind, aliases in self.aliases.items():
            steps = {self._key(other): name for other, name in aliases.items()}
            targets |= {(kind, key): self._followed(name, steps) for key, name in steps.items()}
        for (kind, _), name in list(targets.items()):
            targets.setdefault((kind, self._key(name)), name)
        return {place: targets[place[0], self._key(name)] for place, name in targets.items()}

    def _followed(self, name: str, steps: Mapping[str, str]) -> str:
        """An alias may lead to another, or round in a circle, whose first name then stands."""
        chain = [name]
        while (following := steps.get(self._key(chain[-1]))) and following not in chain:
            chain.append(following)
        return min(chain[chain.index(following) :]) if following else chain[-1]
