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
    """Compile a function with numba on first use, cached on disk and free of the interpreter's lock.

    numba refreshes its cache by source file, so a kernel only calls kernels of its own file.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inner_kernel(function: Function) -> Function:
    """Compile a kernel that allocates nothing, inlined and without reference counts: calls are costly."""
    return cast(
        Function,
        numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False, forceinline=True)(function),
    )


def cores() -> int:
    """Return how many cores this process may use, or NUMBA_NUM_THREADS if that is less."""
    return max(1, min(int(numba.config.NUMBA_NUM_THREADS), os.cpu_count() or 1))


def in_parallel(work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """Map a function over items on threads. Unlike numba's pools, these survive a fork and threads."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, items))


def shares(count: int) -> list[slice]:
    """Split range(count) into interleaved slices, one for each core."""
    hands = max(1, min(cores(), count))
    return [slice(first, count, hands) for first in range(hands)]
