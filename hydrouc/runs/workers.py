"""Independent tasks on several processes, which never outlive the run that started them."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from itertools import islice
from multiprocessing.connection import Connection
from typing import TypeVar

from hydrouc.clock import Clock
from hydrouc.errors import HydroucError

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def answers(
    work: Callable[[Task], Answer], tasks: Iterable[Task], jobs: int, clock: Clock
) -> Iterator[Answer]:
    """Run tasks on worker processes, and yield the results as they end. A free process draws the next task.

    When the clock runs out or is interrupted, the tasks under way are dropped.
    """
    context = multiprocessing.get_context("spawn")  # a fork would copy the solvers' threads and locks
    lifeline, holder = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(jobs, context, _set_up_worker, (lifeline, jobs))
    waiting, running, done = iter(tasks), set[Future[Answer]](), set[Future[Answer]]()
    try:
        while done or not clock.expired:
            # Before the answers are handed on, so that no process waits while they are written.
            free = 0 if clock.expired else jobs - len(running)
            running |= {pool.submit(work, task) for task in islice(waiting, free)}
            yield from (future.result() for future in done)
            if not running:
                return
            done, running = wait(running, 0.1, FIRST_COMPLETED)
    except BrokenProcessPool:
        if not clock.interrupted:  # Ctrl-C also ends a process that is still starting
            raise HydroucError(
                "A worker process ended abruptly, perhaps for lack of memory. Finished work is saved; "
                "run again with fewer --workers."
            ) from None
    finally:
        holder.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def _set_up_worker(lifeline: Connection, jobs: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    for library in ("NUMBA", "OPENBLAS", "OMP", "MKL"):  # idle threads spin, on a core that another needs
        os.environ.setdefault(f"{library}_NUM_THREADS", str(max(usable_cores() // jobs, 1)))
    threading.Thread(target=_exit_when_parent_ends, args=(lifeline,), daemon=True).start()


def _exit_when_parent_ends(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(0)


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
