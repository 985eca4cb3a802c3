"""The ``rotorwatch`` command. Heavy libraries are imported only by the commands that use them."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence

from rotorwatch.cli.parser import build_parser
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.core.offline import disable_telemetry

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    gc.set_threshold(100_000, 20, 100)  # imports make millions of objects, and next to no garbage
    atexit.register(gc.freeze)  # and a last collection of them would take over a second
    disable_telemetry()
    arguments = build_parser().parse_args(argv)
    _prepare_streams()
    try:
        status: int = arguments.command(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("rotorwatch: interrupted; the warehouse is as the last run left it", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        print(f"rotorwatch: {explain(error)}", file=sys.stderr)
        if not isinstance(error, RotorwatchError):
            logging.getLogger("rotorwatch").debug("Traceback", exc_info=True)
        return 2 if isinstance(error, ConfigurationError) else 1
    return status


def _prepare_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("rotorwatch")
    logger.handlers = [logging.StreamHandler(sys.stderr)]
    logger.propagate = False
    logger.setLevel(logging.DEBUG if os.environ.get("ROTORWATCH_DEBUG") else logging.INFO)
