"""Tunes Python's garbage collector for work that has no deadlines."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def rare_collections() -> Iterator[None]:
    """Collect seldom and much. The compiler and the simulator make millions of objects, most of which die young."""
    thresholds = gc.get_threshold()
    gc.set_threshold(20_000, 2, 2)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
