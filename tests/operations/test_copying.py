"""The copy of the warehouse that a run works on."""

import errno
import os

import numpy as np
import pytest

from rotorwatch.core.files import clone


@pytest.mark.skipif(not hasattr(os, "copy_file_range"), reason="the system has no such call")
@pytest.mark.parametrize("calls_that_work", [0, 1, 99])
def test_it_is_whole_wherever_the_system_stops_helping(calls_that_work, tmp_path, monkeypatch):
    content, left = np.random.default_rng(0).bytes(20_000_001), iter(range(calls_that_work))

    def refusing(*arguments, original=os.copy_file_range):
        if next(left, None) is None:
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
        return original(*arguments)

    monkeypatch.setattr(os, "copy_file_range", refusing)
    (tmp_path / "old").write_bytes(content)
    with (tmp_path / "old").open("rb") as source, (tmp_path / "new").open("wb") as target:
        clone(source, target)
    assert (tmp_path / "new").read_bytes() == (tmp_path / "old").read_bytes() == content
