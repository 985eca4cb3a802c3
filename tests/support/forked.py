"""Commands in processes of their own, forked from one that has imported the slow libraries."""

import multiprocessing
import os
import pkgutil
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

_SLOW_TO_IMPORT = [
    "great_expectations",
    "matplotlib.figure",
    "mlflow.pyfunc",
    "mlflow.store.model_registry.sqlalchemy_store",
    "mlflow.store.tracking.sqlalchemy_store",
    "rotorwatch.flows.nightly",
    "scipy.optimize",
]


class ForkedCommand:
    """It starts at once. Prefect reads its settings on import, so use ``prefect_api`` first.

    ``stop_at`` names a function. When that is about to be called, the process is killed; or, with
    ``pause``, it makes that file and waits until it is gone. ``room`` is the largest file allowed.
    """

    def __init__(self, bench, *arguments, stop_at=None, pause=None, room=None, **environment):
        bench.ensure_mlflow()
        self._folder = Path(tempfile.mkdtemp(dir=bench.inbox.parent))
        for name in ("out", "err"):
            (self._folder / name).touch()
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_SLOW_TO_IMPORT)
        words = bench.command_line(*arguments)[3:]
        given = words, self._folder, os.environ | environment, stop_at, pause, room
        self._process = context.Process(target=_run, args=given)
        self._process.start()

    def wait(self):
        self._process.join(900)
        return self

    @property
    def returncode(self):
        return self._process.exitcode

    @property
    def stdout(self):
        return (self._folder / "out").read_text()

    @property
    def stderr(self):
        return (self._folder / "err").read_text()


def _run(words, folder, environment, stop_at, pause, room):
    from rotorwatch.cli import main

    os.environ.update(environment)
    for number, name in enumerate(("out", "err"), 1):
        os.dup2(os.open(folder / name, os.O_WRONLY), number)
    if stop_at:
        _interrupt(stop_at, pause)
    if room:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    sys.exit(main(words))


def _interrupt(place, pause):
    owner, name = place.rsplit(".", 1)
    owner = pkgutil.resolve_name(owner)
    original = getattr(owner, name)

    def interrupted(*arguments, **options):
        if not pause:
            os.kill(os.getpid(), signal.SIGKILL)
        pause.touch()
        while pause.exists():
            time.sleep(0.1)
        return original(*arguments, **options)

    setattr(owner, name, interrupted)
