import pytest

from rotorwatch.core.fleet import Fleet
from rotorwatch.readers.recordings import read_recordings
from rotorwatch.settings.ingest import IngestSettings


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or a frame as a recorder file."""

    def read(content, name="log.dat", channels=None, **settings):
        if hasattr(content, "to_csv"):
            content = content.to_csv(index=False)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        fleet = Fleet({"type": {"channels": channels or {}}})
        return read_recordings(path, "A1", fleet=fleet, settings=IngestSettings(**settings))

    return read
