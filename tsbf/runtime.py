"""Compiling kernels, and running them on every core."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import event
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


class _CompileNotice(event.Listener):
    """Says once why the first run is slow."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.given and module.startswith(("tsbf.", "covariance.")):
            self.given = True
            logging.getLogger("tsbf").info(
                "First run: compiling the numerical kernels (up to 30 s). They are then cached."
            )

    def on_end(self, compilation: Any) -> None:
        """Nothing to say at the end; numba requires the method."""


event.register("numba:compile", _CompileNotice())


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorator: compile with numba, free of the GIL, cached on disk where a folder is writable."""

    def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
        jit = {"nogil": True, "error_model": "numpy", **options}
        try:
            return numba.njit(cache=True, **jit)(function)
        except RuntimeError:
            return numba.njit(**jit)(function)

    return compile_lazily


def thread_count() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is set."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdigit() and int(setting) > 0:
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_blas = cache(ThreadpoolController)


@contextmanager
def threads() -> Iterator[ThreadPoolExecutor]:
    """A pool with a thread per core. BLAS keeps to one thread meanwhile, so they do not fight."""
    pool = ThreadPoolExecutor(thread_count())
    with _blas().limit(limits=1, user_api="blas"):
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``[function(item) for item in items]``, on every core."""
    work = list(items)
    if len(work) <= 1:
        return [function(item) for item in work]
    with threads() as pool:
        return list(pool.map(function, work))


def slices(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover ``range(count)``."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
