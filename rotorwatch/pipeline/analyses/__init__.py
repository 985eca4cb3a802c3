"""A package for each analysis, with ``analyse(context)`` and the ``TABLES`` of its results."""
