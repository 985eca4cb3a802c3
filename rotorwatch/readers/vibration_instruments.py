"""Reads the time signals in NI's TDMS files and in Universal File Format dataset 58."""

import io
import logging
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rotorwatch.core.errors import InputError
from rotorwatch.core.text.wording import listing
from rotorwatch.readers.archives import check_unpacked_size
from rotorwatch.settings.ingest import IngestSettings

TDMS = b"TDSm"
_UFF = re.compile(rb"(\xef\xbb\xbf)?\s*?    -1 *\r?\n {0,5}\d{2,4}(b.*)? *\r?\n")
_UFF_END = re.compile(rb"    -1[\s\x1a]*$")
_FUNCTION, _TIME_RESPONSE, _GENERAL, _TIME = 58, 1, 0, 17
_DIRECTIONS = dict(enumerate(("-Z", "-Y", "-X", "", "+X", "+Y", "+Z"), -3))
_EVEN_STEPS = 0.05
_BYTES_PER_SAMPLE = 8


class Signal(NamedTuple):
    names: list[str]
    samples: np.ndarray | None
    """``None`` for a channel of text or times."""
    sample_rate_hz: float | None = None


def is_uff(head: bytes) -> bool:
    """
    >>> is_uff(b"    -1\\n    58\\n"), is_uff(b"    -1\\n     3\\n")
    (True, False)
    """
    # A column of whole numbers in text can begin like one, but does not go on with words.
    found = _UFF.match(head)
    return found is not None and not re.match(rb"\s*-?\d+\s*\n\s*-?\d+\s*\n", head[found.end() :])


def read_tdms(content: bytes, settings: IngestSettings, group: str | None) -> list[Signal]:
    """The channels of one group, or of all. They are scaled as the file says."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # it warns on standard error of what is refused below
    with TdmsFile.open(io.BytesIO(content)) as file:
        if file.file_status.incomplete_final_segment:
            raise EOFError("its last segment is not whole")
        groups = [each for each in file.groups() if group in (None, each.name)]
        if group and not groups:
            held = listing(each.name for each in file.groups())
            raise InputError(f"it has no group called {group!r}; it has {held or 'none'}")
        channels = [channel for each in groups for channel in each.channels()]
        check_unpacked_size(_BYTES_PER_SAMPLE * sum(map(len, channels)), settings)
        if not any(map(len, channels)):
            raise InputError("it holds no samples")
        return [
            Signal(
                [f"{channel.group_name}/{channel.name}"],
                channel[:] if channel.dtype.kind in "biuf" and len(channel) else None,
                _rate(channel.properties.get("wf_increment")),
            )
            for channel in channels
        ]


def read_uff(content: bytes) -> list[Signal]:
    """Each time response in turn. Spectra and other datasets are passed over."""
    import pyuff

    if not _UFF_END.search(content[-256:]):
        raise EOFError("its last dataset is not closed")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "raw.uff")  # pyuff reads only from a path
        path.write_bytes(content)
        file = pyuff.UFF(str(path))
        functions = [
            file.read_sets(int(at)) for at in np.flatnonzero(file.get_set_types() == _FUNCTION)
        ]
    signals = [
        _uff_signal(each)
        for each in functions
        if each["func_type"] == _TIME_RESPONSE
        or (each["func_type"], each["abscissa_spec_data_type"]) == (_GENERAL, _TIME)
    ]
    if not signals:
        raise InputError("it holds no time response (dataset 58, function type 1)")
    return signals


def _uff_signal(function: dict[str, Any]) -> Signal:
    direction = _DIRECTIONS.get(function["rsp_dir"], "")
    labels = (str(function[key]).strip() for key in ("id1", "rsp_ent_name"))
    names = [name for name in labels if name not in ("", "NONE")]
    names.append(f"{function['rsp_node']}{direction}")
    points, step = function["num_pts"], function["abscissa_inc"]
    samples = function["data"][:points]
    if len(samples) < points:
        raise EOFError(f"{names[0]} has {len(samples):,} of its {points:,} samples")
    if not function["abscissa_spacing"] and points > 1:
        times = function["x"][:points]
        step = (times[-1] - times[0]) / (points - 1)
        # The times are written with six digits.
        slack = _EVEN_STEPS * step + 1e-5 * np.abs(times).max()
        if np.abs(np.diff(times) - step).max() > slack:
            raise InputError(f"the samples of {names[0]} are not evenly spaced in time")
    step /= 1000 if str(function.get("abscissa_axis_units_lab")).strip() == "ms" else 1
    return Signal(names, samples if samples.dtype.kind == "f" else None, _rate(step))


def _rate(step_s: Any) -> float | None:
    """A step of exactly 1 is what writers put when they do not know it."""
    is_known = isinstance(step_s, int | float | np.number) and 0 < step_s < 1
    return 1 / float(step_s) if is_known else None
