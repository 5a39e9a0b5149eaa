"""The Numba decorators that compile all hot loops ("kernels"), their array types, and small helpers."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mapping.dispatchers import Kernel

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Point: TypeAlias = tuple[float, float, float]

index = cast("Callable[[Any], int]", np.int64)
"""Converts an integer to 64 bits inside a kernel.

Numba's `int` would keep the original width, and all tuples on a heap must have the same type.
"""

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` once per machine, and release the GIL while it runs.

    There is no fast-math: robots that derive a plan from the same input must get the same bits.
    """
    return cast("F", Kernel(function))


def inlined(function: F) -> F:
    """Compile a small helper that is inlined into kernels.

    Reference counting is off, since it would cost more than the helper's own work. So the helper must not allocate.
    """
    return cast("F", Kernel(function, forceinline=True, _nrt=False))


def as_point(row: Floats) -> Point:
    return float(row[0]), float(row[1]), float(row[2])


@inlined
def first_at_least(ordered: Floats | Ints, value: float) -> int:
    """Return the index of the first item that is at least `value`: `np.searchsorted` for `inlined` helpers."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low


@inlined
def next_at_least(ordered: Ints, value: int, start: int) -> int:
    """Like `first_at_least`, but searches forwards from `start`, which is faster when the answer is close to it."""
    stride = 1
    while start < len(ordered) and ordered[start] < value:
        if start + stride < len(ordered) and ordered[start + stride] < value:
            start, stride = start + stride, 2 * stride
        else:
            start, stride = start + 1, 1
    return start


@inlined
def copy_into(target: Floats | Ints, source: Floats | Ints, count: int) -> None:
    """`target[:count] = source[:count]`, which would take Numba two seconds to compile, for its error message."""
    if count > len(target) or count > len(source):
        raise IndexError
    for k in range(count):
        target[k] = source[k]
