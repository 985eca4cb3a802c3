"""On the path of each Python that a test starts. Collecting garbage is a fifth of its start."""

import atexit
import gc

gc.set_threshold(100_000, 20, 100)
atexit.register(gc.freeze)
