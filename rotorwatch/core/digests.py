"""Short keys that tell whether what a result was made from has changed."""

import hashlib
import json

from rotorwatch import __version__


def digest_of(*terms: object) -> str:
    """The terms must have a whole and repeatable ``repr``, which a large array does not."""
    return hashlib.sha256(repr(terms).encode()).hexdigest()[:16]


def release_digest_of(*terms: object) -> str:
    """For cached results, which a new release works out again."""
    return digest_of(__version__, *terms)


def settings_digest_of(*terms: object) -> str:
    """For plain values in which the order of a table's keys means nothing."""
    return digest_of(json.dumps(terms, sort_keys=True))
