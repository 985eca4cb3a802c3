import os
from contextlib import contextmanager

from rotorwatch.cli.prefect_session import prefect_session
from rotorwatch.workspace import Workspace


@contextmanager
def prefect_server(folder):
    before = dict(os.environ)
    os.environ["PREFECT_HOME"] = str(folder / "home")
    try:
        with prefect_session(Workspace.at(folder)) as wait:
            from prefect.settings import PREFECT_API_URL

            wait()
            os.environ["PREFECT_API_URL"] = PREFECT_API_URL.value()
            yield PREFECT_API_URL.value()
    finally:
        os.environ.clear()
        os.environ.update(before)
