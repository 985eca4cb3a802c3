"""Where everything lives in a workspace."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from rotorwatch.core.errors import ConfigurationError, explain

ARCHIVE_FOLDER = "archive"


@dataclass(frozen=True)
class Workspace:
    """A folder that holds one fleet's settings, warehouse, MLflow store and reports."""

    root: Path

    @classmethod
    def at(cls, folder: str | Path) -> Self:
        """The workspace in ``folder``, which is made if it is missing."""
        workspace = cls(Path(folder).expanduser().resolve())
        try:
            workspace.warehouse_folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ConfigurationError(
                f"{folder} cannot be used as a workspace: {explain(error)}"
            ) from error
        return workspace

    @property
    def key(self) -> str:
        """Tells this workspace from others that share its servers."""
        return hashlib.sha256(bytes(self.root)).hexdigest()[:12]

    @property
    def settings_file(self) -> Path:
        return self.root / "rotorwatch.toml"

    @property
    def warehouse_folder(self) -> Path:
        return self.root / "warehouse"

    @property
    def warehouse_file(self) -> Path:
        """The warehouse as the last finished run left it. It is only ever opened to read."""
        return self.warehouse_folder / "fleet.duckdb"

    @property
    def draft_file(self) -> Path:
        """The copy that a run writes to, and renames over the warehouse when it ends."""
        return self.warehouse_folder / "draft.duckdb"

    @property
    def archive_folder(self) -> Path:
        """Old samples, in Parquet files that the warehouse's views read."""
        return self.warehouse_folder / ARCHIVE_FOLDER

    @property
    def decisions_file(self) -> Path:
        """What people decided. It is kept apart so that they can decide during a run."""
        return self.warehouse_folder / "decisions.sqlite"

    @property
    def lock_file(self) -> Path:
        return self.warehouse_folder / "run.lock"

    @property
    def backups_folder(self) -> Path:
        return self.root / "backups"

    @property
    def uploads_folder(self) -> Path:
        """Files that were dropped on the desk, laid out as an inbox is."""
        return self.root / "uploads"

    @property
    def expectations_folder(self) -> Path:
        return self.root / "expectations"

    @property
    def mlruns_folder(self) -> Path:
        return self.root / "mlruns"

    @property
    def prefect_folder(self) -> Path:
        return self.root / ".prefect"

    @property
    def reports_folder(self) -> Path:
        return self.root / "reports"

    def trial_file(self, run_id: str) -> Path:
        """A trial's warehouse. It lies beside the live one, whose archive it reads."""
        return self.warehouse_folder / f"trial-{run_id}.duckdb"

    def trial_reports_folder(self, run_id: str) -> Path:
        return self.reports_folder / "trials" / run_id

    def trials(self) -> list[str]:
        """The run ids of those that are kept, oldest first."""
        files = self.warehouse_folder.glob(self.trial_file("*").name)
        in_order = sorted(files, key=lambda file: file.stat().st_mtime_ns)
        return [file.stem.removeprefix("trial-") for file in in_order]

    @property
    def error_log(self) -> Path:
        """Tracebacks of unexpected errors, for a bug report."""
        return self.reports_folder / "errors.log"
