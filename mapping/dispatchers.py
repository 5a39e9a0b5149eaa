"""Numba dispatchers that keep the first start short, by compiling less and by sharing the work between processes."""

import fcntl
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """What `numba.njit(cache=True, nogil=True)` makes, with two changes.

    Other kernels call a twin that has no wrapper for Python, which takes longer to compile than a small function does.

    Only one process at a time compiles it, and the others wait and load the result. That also guards Numba's cache, in
    which two processes that save different signatures at once can mix up their files.
    """

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options | {"nogil": True})
        self.enable_caching()
        self._twin = _Callee(function, targetoptions=options | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_

    def compile(self, sig: Any) -> Any:
        folder = Path(self.stats.cache_path)
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / f"{self.__module__}.{self.__qualname__}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            entry_point = super().compile(sig)
        for result in self.overloads.values():
            result.library._shared_module = None  # it is kept for linking, which only the twin needs: 17 MB in all
        return entry_point


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """Compiled once for each type of its arguments. Numba would otherwise compile it again for each constant."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([unliteral(argument) for argument in args], kws)
