"""Hands a piece of work to another machine: its arrays as shared Parquet, the rest as a message.

The message is pickled, as everything that Dask sends is. It goes from a run to its own workers,
and is never read from a file.
"""

import io
import logging
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rotorwatch.core.errors import RotorwatchError, explain

log = logging.getLogger(__name__)

_SMALLEST_SHARED = 256


@dataclass(frozen=True)
class Parcel:
    message: bytes
    path: Path
    """A Parquet file of one row, with a list for each array."""

    @classmethod
    def of(cls, item: Any, path: Path) -> "Parcel":
        message = io.BytesIO()
        pickler = _Packer(message)
        pickler.dump(item)
        columns = {
            name: pa.LargeListArray.from_arrays([0, array.size], _flat(array))
            for name, array in pickler.arrays.items()
        }
        pq.write_table(pa.table(columns), path, use_dictionary=False, write_statistics=False)
        return cls(message.getvalue(), path)

    def open(self) -> Any:
        if not self.path.exists():
            raise RotorwatchError(
                f"a worker cannot see {self.path.parent}; set cluster.shared_folder to a folder "
                "that has the same path on every machine"
            )
        return _Unpacker(io.BytesIO(self.message), pq.read_table(self.path)).load()


def work_on(function: Callable[[Any], Any], parcel: Parcel) -> Any:
    """What a worker runs."""
    try:
        return function(parcel.open())
    except RotorwatchError:
        raise
    except Exception as error:
        # An error that Dask cannot send back would leave the run waiting for ever.
        log.exception("The work failed")
        raise RotorwatchError(f"on a Dask worker: {explain(error)}") from None


def _order(array: np.ndarray) -> Any:
    # Sums come out the same to the last digit only if the layout in memory is the same.
    return "F" if array.ndim > 1 and array.strides[0] < array.strides[-1] else "C"


def _flat(array: np.ndarray) -> pa.Array:
    flat = array.ravel(_order(array))
    return pa.array(flat.view(np.int64) if flat.dtype.kind in "mM" else flat)


class _Packer(pickle.Pickler):
    def __init__(self, message: io.BytesIO) -> None:
        super().__init__(message)
        self.arrays: dict[str, np.ndarray] = {}

    def persistent_id(self, value: Any) -> Any:
        is_plain = (
            type(value) is np.ndarray and value.dtype.kind in "biufmM" and value.dtype.isnative
        )
        if not is_plain or value.size < _SMALLEST_SHARED:
            return None
        name = str(id(value))
        self.arrays[name] = value
        return name, value.dtype.str, value.shape, _order(value)


class _Unpacker(pickle.Unpickler):
    def __init__(self, message: io.BytesIO, table: pa.Table) -> None:
        super().__init__(message)
        self._table = table

    def persistent_load(self, reference: Any) -> np.ndarray:
        name, dtype, shape, order = reference
        flat = self._table[name].combine_chunks().flatten().to_numpy(zero_copy_only=False)
        return flat.view(dtype).reshape(shape, order=order).copy(order)
