"""``rotorwatch query``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import duckdb

from rotorwatch.cli.output import print_rows
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.reading import open_published, open_trial, run_user_query

_BATCH_ROWS = 10_000


def query(given: Namespace) -> int:
    workspace = Workspace.at(given.workspace)
    opened = open_trial(workspace, given.trial) if given.trial else open_published(workspace)
    with opened as warehouse:
        result = run_user_query(warehouse, given.sql)
        columns = [column[0] for column in result.description]
        print_rows(columns, _rows(result), given.format, is_exact=True)
    return 0


def _rows(result: duckdb.DuckDBPyConnection) -> Iterator[tuple[Any, ...]]:
    try:
        while batch := result.fetchmany(_BATCH_ROWS):
            yield from batch
    except duckdb.Error as error:
        raise ConfigurationError(str(error)) from error
