"""Errors whose message is written for the user, and shown without a traceback."""


class RotorwatchError(Exception):
    """A step could not be done. The command line exits with 1."""


class ConfigurationError(RotorwatchError):
    """Wrong usage or settings. The command line exits with 2."""


class InputError(RotorwatchError):
    """One input file cannot be used. It is set aside and the night goes on."""


def explain(error: BaseException) -> str:
    """One line that says what went wrong."""
    if isinstance(error, RotorwatchError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    first_line = str(error).strip().partition("\n")[0]
    remedy = "; raise warehouse.memory_mib" if first_line.startswith("Out of Memory Error") else ""
    return f"{type(error).__name__}: {first_line[:400]}{remedy}"
