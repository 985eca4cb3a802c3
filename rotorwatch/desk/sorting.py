"""Works out where in an inbox a dropped file belongs, and asks when it cannot tell."""

import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from rotorwatch.core.errors import InputError
from rotorwatch.core.names import name_key
from rotorwatch.ingest.kinds.registry import input_kinds
from rotorwatch.readers.archives import MIB, check_unpacked_size, is_housekeeping
from rotorwatch.readers.recordings.formats import read_logs
from rotorwatch.readers.tables import read_table
from rotorwatch.settings.ingest import IngestSettings

FLIGHTS, VIBRATION = "flights", "vibration"
MAX_MEMBERS = 10_000
_HEAD_BYTES = MIB // 4
_WHOLE_BYTES = 20 * MIB
"""A packed file can be read only whole, and a larger one would keep the person waiting."""
_PACKED = (b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")
_BY_ENDING = {
    FLIGHTS: re.compile(r"\.(ulg|bin|tlog|bbl|bfl)(\.gz)?$", re.IGNORECASE),
    VIBRATION: re.compile(r"\.(wav|npy|npz|tdms|uff)(\.gz)?$", re.IGNORECASE),
}
_BY_COLUMNS = ("maintenance", "limits", "labels", "indicators", VIBRATION)
"""The columns of the first include those of ``indicators``."""
_MONTHS = "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
_MONTHS += "|oct(ober)?|nov(ember)?|dec(ember)?"
_NO_AIRCRAFT = re.compile(
    rf"(flight|data)?(logs?|data|records?)|aircraft|apm|fdr|sd(card)?|downloads?|exports?|newfolder\d*|"
    rf"sess\d+|((19|20)\d\d)?({_MONTHS})((19|20)\d\d)?|(19|20)\d\d((0\d|1[0-2])([0-3]\d)?)?"
)
"""The keys of folders that a recorder or a person makes within an aircraft's own."""


class Question(InputError):  # noqa: N818  (it is asked, and is no mistake)
    """The file is not stored until the person has answered."""

    def __init__(self, text: str, *, needs: str = "confirmation") -> None:
        super().__init__(text)
        self.needs = needs
        """``kind``, ``aircraft`` or ``confirmation``."""


@dataclass(frozen=True)
class Drop:
    """What the person said of a file. All but its name may be empty."""

    name: str
    folders: tuple[str, ...] = ()
    """Those that it lay in, from the one that was dropped."""
    kind: str = ""
    aircraft: str = ""
    is_confirmed: bool = False


@dataclass(frozen=True)
class _Contents:
    kind: str | None = None
    """Only where it is beyond doubt."""
    is_log_of_no_aircraft: bool = False


def destination(
    file: Path, drop: Drop, settings: IngestSettings, aircraft: Collection[str]
) -> tuple[str, tuple[str, ...]]:
    """Its inbox folder, and the folders within that. ``aircraft`` are those that are known."""
    found = _contents(file, drop.name, settings)
    kinds = {name_key(each): each for each in input_kinds()}
    if found.is_log_of_no_aircraft:  # a folder called Aircraft then holds their folders
        del kinds["aircraft"]
    places = [at for at, folder in enumerate(drop.folders) if name_key(folder) in kinds]
    if places and not drop.aircraft:  # it is laid out as an inbox is
        named = kinds[name_key(drop.folders[places[0]])]
        if drop.kind in ("", named):
            drop = replace(drop, kind=named, folders=drop.folders[places[0] + 1 :])
    owner = drop.aircraft.strip() or aircraft_of(drop.folders, aircraft)
    kind = drop.kind or found.kind or (FLIGHTS if found.is_log_of_no_aircraft and owner else "")
    if not kind:
        raise Question("what it holds cannot be told from its contents; choose", needs="kind")
    if found.kind not in (None, kind) and not drop.is_confirmed:
        raise Question(f"it looks like {found.kind}, and not like {kind.replace('_', ' ')}")
    if kind != FLIGHTS:
        return kind, drop.folders
    if not owner and found.is_log_of_no_aircraft:
        raise Question("it does not say which aircraft it is from", needs="aircraft")
    return kind, (owner,) if owner else ()


def aircraft_of(folders: tuple[str, ...], known: Collection[str]) -> str:
    """A folder named as a known aircraft; or else the innermost that could be one's.

    >>> aircraft_of(("School", "N12", "data_log", "2026-03"), ())
    'N12'
    >>> aircraft_of(("n12", "Spring trip"), ["N12"]), aircraft_of(("Logs",), ())
    ('N12', '')
    """
    names = {name_key(name): name for name in known}
    keys = {name_key(folder): folder for folder in reversed(folders)}
    named = (names[key] for key in keys if key in names)
    possible = (folder for key, folder in keys.items() if not _NO_AIRCRAFT.fullmatch(key))
    return next(named, None) or next(possible, "")


def _contents(file: Path, name: str, settings: IngestSettings) -> _Contents:
    by_name = next((kind for kind, ending in _BY_ENDING.items() if ending.search(name)), None)
    if by_name:
        return _Contents(by_name, is_log_of_no_aircraft=by_name == FLIGHTS)
    with _sample(file) as sample:
        if sample is None:
            return _Contents()
        if kind := next((k for k in _BY_COLUMNS if _has_columns(sample, k, settings)), None):
            return _Contents(kind)
        with suppress(Exception):  # whatever is wrong with a file, it is the run's to report
            logs = read_logs(sample, settings)
            is_recorders = all(log.format != "table" for log in logs)
            is_unnamed = any(block.aircraft is None for log in logs for block in log.blocks)
            return _Contents(FLIGHTS if is_recorders else None, is_unnamed)
        return _Contents("aircraft" if _has_columns(sample, "aircraft", settings) else None)


def _has_columns(sample: Path, kind: str, settings: IngestSettings) -> bool:
    with suppress(Exception):
        return bool(read_table(sample, input_kinds()[kind].layout, settings))  # type: ignore[attr-defined]
    return False


@contextmanager
def _sample(file: Path) -> Iterator[Path | None]:
    """Enough of the file to tell what it is."""
    with file.open("rb") as whole:
        head = whole.read(_HEAD_BYTES)
    if len(head) < _HEAD_BYTES or head.startswith(_PACKED):
        yield file if file.stat().st_size <= _WHOLE_BYTES else None
        return
    with tempfile.TemporaryDirectory() as folder:
        (sample := Path(folder, "sample")).write_bytes(head[: head.rfind(b"\n") + 1])
        yield sample


def folders_in_zip(file: Path, drop: Drop, settings: IngestSettings) -> list[zipfile.ZipInfo]:
    """The members of a zip of folders. Any other zip is one file, which a run opens itself."""
    is_open_question = drop.kind in ("", FLIGHTS) and not drop.aircraft.strip()
    if not (drop.name.lower().endswith(".zip") and is_open_question):
        return []
    try:
        with zipfile.ZipFile(file) as archive:
            every = archive.infolist()
    except zipfile.BadZipFile as error:
        raise InputError(f"the archive is damaged or only partly copied ({error})") from error
    if len(every) > MAX_MEMBERS:
        raise InputError(f"it holds more than the limit of {MAX_MEMBERS:,} files")
    # zipfile stops at a member's declared size, so the declaration cannot understate it.
    check_unpacked_size(sum(member.file_size for member in every), settings)
    members = [m for m in every if not m.is_dir() and not _is_passed_over(path_of(m))]
    return members if any(len(path_of(member).parts) > 1 for member in members) else []


def _is_passed_over(path: PurePosixPath) -> bool:
    """A member that climbs out of the archive is not, so that it is refused aloud."""
    return is_housekeeping(path) and ".." not in path.parts


def path_of(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.replace("\\", "/"))


def extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path) -> None:
    if member.flag_bits & 1:
        raise InputError("it needs a password")
    try:
        with archive.open(member) as packed, target.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"it is damaged in the archive ({error})") from error
