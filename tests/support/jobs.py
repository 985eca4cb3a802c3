"""Work for helper processes, which must be able to import it."""

import os
import signal
import time

from rotorwatch.core.errors import InputError


def doubled(item):
    time.sleep(0.05)
    return os.getpid(), item[0], 2 * item[1]


def refuse(reason):
    raise InputError(reason)


def die_once(mark, item):
    try:
        mark.touch(exist_ok=False)
    except FileExistsError:
        return item
    return os.kill(os.getpid(), signal.SIGKILL)


def die_at_two(item):
    return os.kill(os.getpid(), signal.SIGKILL) if item == 2 else item
