"""What a kind of input provides to the ingest."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from rotorwatch.core.errors import InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.ingest.checks.checker import Checker
from rotorwatch.ingest.inbox import InboxFile
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.names import Names, Source

REJECTION_COLUMNS = ["part", "line", "column_name", "reason"]
_NO_REJECTIONS = pd.DataFrame(columns=REJECTION_COLUMNS)


@dataclass(frozen=True)
class Loading:
    """One file, and what is needed to read it. It may go to another process."""

    kind: "InputKind"
    file: InboxFile
    signature: str | None
    settings: IngestSettings
    """Already overlaid with the settings for this path."""
    fleet: Fleet
    checker: Checker
    names: Names


@dataclass
class Contents:
    """What became of a file's rows. Rows read is the sum of loaded and rejected."""

    rows_loaded: int = 0
    rejections: pd.DataFrame = field(default_factory=lambda: _NO_REJECTIONS)
    """One row for each rejected row; or, with a ``column_name``, for a cell of a loaded row."""
    notes: list[str] = field(default_factory=list)
    aircraft: list[str] = field(default_factory=list)
    is_unterminated: bool = False
    """Whether the text stops in the middle of a line."""
    rows: Any = None
    """Whatever the kind's ``store`` takes."""
    values: int = 0
    """About how many numbers that holds."""

    @property
    def rows_rejected(self) -> int:
        return int(self.rejections["column_name"].isna().sum()) if len(self.rejections) else 0


class SetAsideError(InputError):
    """A file that could be read but not accepted. Its contents give every row as rejected."""

    def __init__(self, reason: str, contents: Contents) -> None:
        super().__init__(reason)
        self.contents = contents


class ShorterCopyError(InputError):
    """A file that holds only part of what is loaded under its path."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"it is shorter than the copy that is loaded, as if only partly copied: {what}; "
            "if that is meant, first take the longer one out with rotorwatch withdraw"
        )


class InputKind(ABC):
    """One folder of the inbox."""

    folder: str
    tables: tuple[str, ...]
    """The tables that hold a file's rows, each with a ``file_id`` column."""
    template_columns: tuple[str, ...]
    """The header of the empty table that ``rotorwatch init`` writes."""
    keys: tuple[str, ...] = ()
    """The columns of the first table that identify a record."""
    is_register: bool = False
    """Whether a file states how things stand, as a list of limits does, and not what happened."""
    names_source: Source = Source.DATA
    """What standing its spellings of aircraft and components have."""
    read_with: frozenset[str] = frozenset()
    """Settings of this kind's own, whose change means reading its files again."""
    version: int | None = None
    """Raise it when a file that is already loaded would be read otherwise."""
    is_known_by_path: bool = False
    """Whether the path is part of the data, so that the same bytes elsewhere are no copy."""

    @abstractmethod
    def read(self, loading: Loading) -> Contents:
        """Read and check one file, away from the warehouse. ``InputError`` sets it aside."""

    @abstractmethod
    def store(self, warehouse: Warehouse, files: Mapping[int, Any]) -> None:
        """Store the rows of each file id. It must leave them as they are, to be stored again."""

    def vet_smaller(self, warehouse: Warehouse, earlier_id: int, rows: Any) -> None:  # noqa: B027
        """Refuse a smaller version that is a shorter copy, if its stored rows could not show it."""

    def forget(self, warehouse: Warehouse, file_id: int) -> None:
        """Remove a file's rows, because they have been replaced or withdrawn."""
        for table in self.tables:
            warehouse.delete_file_rows(table, file_id)

    def settle(self, warehouse: Warehouse) -> None:  # noqa: B027  (optional)
        """Resolve overlaps between files. Called once, after any file of this kind has changed."""

    def depends_on(self, file: InboxFile, fleet: Fleet) -> Any:
        """Plain values, beyond the reading settings, whose change means reading the file again."""
        return self.version

    def is_read_first(self, file: InboxFile) -> bool:
        """Whether it goes before the folder's other files. Such files keep their own order."""
        return False
