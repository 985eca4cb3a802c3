"""CSV that a spreadsheet shows as it is, and never runs as a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def defused(cell: Any) -> Any:
    """
    >>> defused("=1+1"), defused("-A7"), defused(-7), defused("G-ABCD")
    ("'=1+1", "'-A7", -7, 'G-ABCD')
    """
    if isinstance(cell, str) and (
        cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    ):
        return f"'{cell}"
    return cell


def rows_to_csv(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    # Quoting all text keeps a semicolon in a name from starting a new cell, and so a formula.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(defused, columns))
    writer.writerows(map(defused, row) for row in rows)
    return text.getvalue()


def frame_to_csv(frame: "pd.DataFrame") -> str:
    r"""
    >>> import pandas as pd
    >>> frame_to_csv(pd.DataFrame({"name": ["=A", None], "rate": [None, 0.5]})).split()
    ['"name","rate"', '"\'=A",""', '"",0.5']
    """
    columns = (column.to_numpy(object, na_value=None) for _, column in frame.items())
    return rows_to_csv(list(frame.columns), zip(*columns, strict=True))
