"""Shares out the rows of a large array between the processor's cores. Kernels release the GIL, so threads suffice."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")
_FEWEST_ROWS = 30_000
"""Fewer are not worth a thread."""


def on_all_cores(job: Callable[[int, int], T], rows: int) -> list[T]:
    """Call `job(first, end)` for consecutive ranges that cover the rows, and return the results in order.

    What the caller makes of them must not depend on the ranges, or robots with different computers would disagree.
    """
    count = min(len(os.sched_getaffinity(0)), rows // _FEWEST_ROWS)
    if count < 2:
        return [job(0, rows)]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda ends: job(*ends), pairwise(rows * k // count for k in range(count + 1))))
