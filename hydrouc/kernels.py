"""How numba kernels are compiled and spread over the cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])
Item = TypeVar("Item")
Answer = TypeVar("Answer")


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the interpreter's lock while running.

    numba refreshes its cache by source file, so a kernel only calls kernels of its own file.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing. It is inlined and counts no references, since calls are costly."""
    return cast(
        Function,
        numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False, forceinline=True)(function),
    )


def cores() -> int:
    """All that this process may use, unless NUMBA_NUM_THREADS says otherwise."""
    return max(1, min(int(numba.config.NUMBA_NUM_THREADS), os.cpu_count() or 1))


def in_parallel(work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Map over threads. Unlike numba's own thread pools, these survive a fork and a threaded caller."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, items))


def shares(count: int) -> list[slice]:
    """range(count) dealt out in turn, one hand for each core."""
    hands = max(1, min(cores(), count))
    return [slice(first, count, hands) for first in range(hands)]
