"""Back-tests: what the nights would have told the analyst, each knowing only its own past."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
