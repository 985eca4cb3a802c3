"""The desk's pages. Each module has a ``router``, and reads only what its pages show."""
