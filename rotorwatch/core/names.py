"""One spelling for a name, however a file has it."""

import re
import unicodedata


def tidy(text: str) -> str:
    """Text with its padding gone and its look-alike characters made one."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("\N{ZERO WIDTH SPACE}", "").split())


def name_key(text: str) -> str:
    """What is left of a name once case, spacing and punctuation are ignored.

    >>> name_key(" Time Stamp "), name_key("time_stamp")
    ('timestamp', 'timestamp')
    """
    return re.sub(r"[\W_]+", "", tidy(text).casefold())


def parameter_name(header: str) -> str:
    """One spelling for a parameter, however a file's header has it.

    >>> parameter_name("Airspeed (kt)"), parameter_name("AIRSPEED_KT")
    ('airspeed_kt', 'airspeed_kt')
    """
    return re.sub(r"[\W_]+", "_", header.lower()).strip("_") or header
