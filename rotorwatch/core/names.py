"""One spelling for a name, however a file has it."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from rotorwatch.core.errors import InputError
from rotorwatch.core.text.wording import listing

AIRCRAFT, COMPONENT = "aircraft", "component"
_IN_REGIME = " @ "
_DASH = r"[-\u2010-\u2015\u2212]"
_SEPARATORS = re.compile(rf"(?:[\s_./]|{_DASH})+")
# A dash that touches one side only: before a word or number, or after a lone letter.
_MINUS = re.compile(
    rf"(?<![^\s_(\[]){_DASH}(?=[^\W_])|(?<=(?<![^\W_])[^\W\d_]){_DASH}(?![^\s_)\]])"
)
_HYPHEN = re.compile(rf"(?<=[^\W_]){_DASH}(?=[^\W_])")
_UNIT = re.compile(r"\s*[(\[](?!\d+[)\]]\.)(?:[^()\[\]]|\([^()]*\))*[)\]]$")


def tidy(text: str) -> str:
    """Text with its padding gone and its look-alike characters made one."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\N{ZERO WIDTH SPACE}", "").split())


def _signed(text: str) -> str:
    """Lower case, with each minus sign as a word, which no later step takes for punctuation."""
    return _MINUS.sub(" minus ", text.lower())


def has_minus(name: str) -> bool:
    return _MINUS.search(name) is not None


@lru_cache(maxsize=20_000)
def _bare(text: str) -> str:
    return re.sub(r"[\W_]+", "", tidy(text).casefold())


@lru_cache(maxsize=4096)
def name_key(text: str) -> str:
    """What is left of a name once case, spacing and all punctuation but a minus sign are ignored.

    >>> name_key(" Time Stamp "), name_key("time_stamp"), name_key("Accel -X")
    ('timestamp', 'timestamp', 'accelminusx')
    """
    return _bare(_signed(tidy(text)))


def in_regime(indicator: str, regime: str | None) -> str:
    """The name of an indicator's series in one flight regime.

    >>> in_regime("SO1", "Hover"), in_regime("SO1 @ hover", "hover"), in_regime("SO1", None)
    ('SO1 @ hover', 'SO1 @ hover', 'SO1')
    """
    ending = f"{_IN_REGIME}{regime.lower()}" if regime else ""
    return indicator if indicator.lower().endswith(ending) else indicator + ending


def split_regime(series: str) -> tuple[str, str | None]:
    """
    >>> split_regime("SO1 @ hover"), split_regime("SO1")
    (('SO1', 'hover'), ('SO1', None))
    """
    indicator, _, regime = series.rpartition(_IN_REGIME)
    return (indicator, regime) if indicator else (series, None)


def parameter_name(header: str) -> str:
    """One spelling for a parameter, however a file's header has it.

    >>> [parameter_name(name) for name in ("Airspeed (kt)", "AIRSPEED_KT", "Accel -X", "Mach [-]")]
    ['airspeed_kt', 'airspeed_kt', 'accel_minus_x', 'mach']
    """
    return re.sub(r"[\W_]+", "_", _signed(header)).strip("_") or header


@lru_cache(maxsize=4096)
def spelling_key(name: str, kind: str = COMPONENT) -> str:
    """The same for all spellings of one aircraft or component.

    A separator counts only between digits, at an end, or as a component's minus sign.

    >>> spelling_key("G-ABCD") == spelling_key("gabcd"), spelling_key("Tail_Gearbox")
    (True, 'tailgearbox')
    >>> [spelling_key(name) for name in ("gear 1.1", "gear 1-1", "gear 11", "Accel -X")]
    ['gear1-1', 'gear1-1', 'gear11', 'accelminusx']
    """
    text = tidy(name).casefold()
    pieces = _SEPARATORS.split(text if kind == AIRCRAFT else _signed(text).strip())
    key = pieces[0]
    for piece in pieces[1:]:
        is_meant = not (key and piece) or (key[-1].isdigit() and piece[0].isdigit())
        key += f"-{piece}" if is_meant else piece
    return key


def find_channel(wanted: str, names: Collection[str], *, with_any_unit: bool = True) -> str | None:
    """The name that ``wanted`` means, whatever its case, punctuation and unit in brackets.

    Among names that differ only in punctuation, its signs and points must be the same as well.
    Raises ``InputError`` if that does not single one out.

    >>> names = ["Accel +X (g)", "Accel -X (g)", "Accel -Y", "Bearing 11"]
    >>> [find_channel(name, names) for name in ("accel_-x", "bearing11", "Accel Y", "Bearing 1.1")]
    ['Accel -X (g)', 'Bearing 11', None, None]
    """
    if wanted in names:
        return wanted
    letters = _bare(wanted).replace("minus", "")
    alike = {
        name: form
        for name in names
        for form in (_UNIT.sub("", tidy(name)) if with_any_unit else name, name)
        if _bare(form).replace("minus", "") == letters
    }
    if len(alike) == 1:
        ((name, form),) = alike.items()
        return name if _channel_key(form) == _channel_key(wanted) else None
    same = [name for name, form in alike.items() if _marks(form) == _marks(wanted)]
    if alike and len(same) != 1:
        raise InputError(f"{wanted!r} could be {listing(same or alike)}; give its exact name")
    return same[0] if same else None


def _channel_key(name: str) -> str:
    return spelling_key(re.sub(r"[\W_]+", " ", _signed(tidy(name))))


def _marks(name: str) -> tuple[str, list[str]]:
    return _channel_key(name), re.findall(rf"\+|{_DASH}", _signed(tidy(name)))


def rival_readings(spelling: str, others: Collection[str]) -> list[str]:
    """The two components that it could be, if its hyphen may or may not be a minus sign.

    >>> rival_readings("Accel-X", ["Accel X", "Accel -X"]), rival_readings("Accel-X", ["Accel X"])
    (['Accel X', 'Accel -X'], [])
    """
    hyphens = list(_HYPHEN.finditer(spelling))
    plainer = (each for each in others if len(_HYPHEN.findall(each)) < len(hyphens))
    keys = {spelling_key(each): each for each in plainer} if hyphens else {}
    for hyphen in hyphens:
        before, after = spelling[: hyphen.start()], spelling[hyphen.end() :]
        readings = [spelling_key(f"{before}{gap}{after}") for gap in (" ", " -")]
        if all(key in keys for key in readings):
            return [keys[key] for key in readings]
    return []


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
        key = self._key(kind, spelling)
        target = self._targets.get((kind, key))
        return (self._key(kind, target), target) if target else (key, None)

    def _key(self, kind: str, spelling: str) -> str:
        alike = [name for name in self.apart if name.casefold() == spelling.casefold()]
        if spelling in alike or len(alike) == 1:
            return f"= {spelling if spelling in alike else alike[0]}"
        return spelling_key(spelling, kind)

    @cached_property
    def _targets(self) -> dict[tuple[str, str], str]:
        targets: dict[tuple[str, str], str] = {}
        for kind, aliases in self.aliases.items():
            steps = {self._key(kind, other): name for other, name in aliases.items()}
            targets |= {
                (kind, key): self._followed(kind, name, steps) for key, name in steps.items()
            }
        for (kind, _), name in list(targets.items()):
            targets.setdefault((kind, self._key(kind, name)), name)
        return {
            (kind, key): targets[kind, self._key(kind, name)]
            for (kind, key), name in targets.items()
        }

    def _followed(self, kind: str, name: str, steps: Mapping[str, str]) -> str:
        """An alias may lead to another, or round in a circle, whose first name then stands."""
        chain = [name]
        while (following := steps.get(self._key(kind, chain[-1]))) and following not in chain:
            chain.append(following)
        return min(chain[chain.index(following) :]) if following else chain[-1]
