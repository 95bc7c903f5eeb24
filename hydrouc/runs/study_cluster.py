"""A study's years on a Dask scheduler: the user's, or one of our own for local workers."""

import asyncio
import logging
import pickle
import re
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import dask.config
import distributed
from distributed import Client

from hydrouc import __version__
from hydrouc.clock import Clock, OutOfTimeError
from hydrouc.errors import HydroucError, InputError
from hydrouc.runs.study_workers import LOOPBACK, SETTINGS, LocalWorkers, StudyJob, YearRunner
from hydrouc.words import counted

Answer = TypeVar("Answer")

CONNECT_SECONDS = 10.0  # for the scheduler to answer
WAIT_SECONDS = 10.0  # for it to have a first worker
ALONE_SECONDS = 120.0  # for a worker to come back, once all are gone
_CLOSE_SECONDS, _POLL_SECONDS, _CENSUS_SECONDS = 2.0, 0.05, 1.0
_PREFIX = "hydrouc-study-"
_LOGGERS = ("distributed", "tornado", "asyncio")


class _JobPlugin(distributed.WorkerPlugin):
    """A Dask plugin that brings the job once to each worker, also to one that joins later."""

    def __init__(self, job: StudyJob) -> None:
        # Unpacked only by a year, so that another version of hydrouc gets as far as saying so.
        self.version = __version__
        self.content = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)

    def setup(self, worker: distributed.Worker) -> None:
        self._clock = Clock()
        self._lock = threading.Lock()
        self._runner: YearRunner | None = None

    def teardown(self, worker: distributed.Worker) -> None:
        self._clock.interrupt()  # Dask cannot stop a task that has begun

    def runner(self) -> YearRunner:
        _check_version(f"The worker at {distributed.get_worker().address}", __version__, self.version)
        with self._lock:
            if self._runner is None:
                self._runner = YearRunner(pickle.loads(self.content), self._clock)
                self.content = b""
            return self._runner


def _run_year(name: str, year: int) -> bytes:
    """Run one year on a Dask worker, and return it packed."""
    if isinstance(shipment := distributed.get_worker().plugins.get(name), _JobPlugin):
        with suppress(OutOfTimeError):
            return shipment.runner().run(year)
    # The worker is closing, or the run is over. In the first case another worker takes the year.
    raise distributed.Reschedule


def _check_version(who: str, theirs: str | None, ours: str) -> None:
    if theirs != ours:
        has = "no hydrouc" if theirs is None else f"hydrouc {theirs}"
        raise InputError(f"{who} has {has}, and this is hydrouc {ours}. Install the same version on all.")


def _call_interruptibly(clock: Clock, call: Callable[[], Answer]) -> Answer:
    """Make a network call in a thread, so that the time limit and Ctrl-C need not wait for it."""
    answer = Future[Answer]()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([answer], _POLL_SECONDS).done:
        clock.check()
    return answer.result()


def _try_to(call: Callable[[], object]) -> None:
    """Make a tidying call, ignoring its errors, and without waiting long for a scheduler that is gone."""
    with suppress(Exception):
        _call_interruptibly(Clock(_CLOSE_SECONDS), call)


def _silence_dask() -> None:
    """Silence Dask's logs, with their tracebacks for what it then mends. We report what it cannot.

    This is never undone, since Dask's threads may go on closing until the process ends.
    """
    # Dask gives some of their children a level of their own.
    for name in (*_LOGGERS, *logging.root.manager.loggerDict):
        if name.partition(".")[0] in _LOGGERS:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")


def _connect(address: str, clock: Clock, stack: ExitStack) -> Client:
    client = _call_interruptibly(
        clock, lambda: Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    )
    stack.callback(_try_to, client.close)
    return client


def on_local_workers(
    job: StudyJob, years: Sequence[int], workers: LocalWorkers, clock: Clock
) -> Iterator[tuple[int, bytes]]:
    """Run years on this machine's workers under a scheduler of our own; yield each as it ends."""
    clock.say(f"Starting {counted(len(workers.processes), 'worker')}.")
    _silence_dask()
    with dask.config.set(SETTINGS), ExitStack() as stack:
        cluster = distributed.LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
        )
        stack.callback(_try_to, cluster.close)
        workers.join(cluster.scheduler_address)
        client = _connect(cluster.scheduler_address, clock, stack)
        stack.callback(workers.close)  # first, so that nothing waits for them

        def threads() -> int:
            workers.restart_ended()
            return len(client.nthreads())

        _send_job(client, job, clock)
        yield from _run_years(client, years, threads, clock)


def on_scheduler(
    job: StudyJob, years: Sequence[int], address: str, clock: Clock, notes: list[str]
) -> Iterator[tuple[int, bytes]]:
    """Run years on the user's Dask scheduler, and yield each as it ends."""
    if not re.fullmatch(r"((tcp|tls)://)?[\w.:\[\]-]+:\d{1,5}", address):
        raise InputError(f"--scheduler {address}: this is not an address. Write it like tcp://HOST:8786.")
    _silence_dask()
    with ExitStack() as stack:
        try:
            client = _connect(address, clock, stack)
        except OutOfTimeError:
            raise
        except Exception as error:  # what answers there may be anything
            raise InputError(
                f"--scheduler {address}: no Dask scheduler can be reached there ({error}). Check the "
                "address, and that `dask scheduler` runs."
            ) from None
        alone = Clock(WAIT_SECONDS)

        def threads() -> int:
            nonlocal alone
            if count := sum(_call_interruptibly(clock, client.nthreads).values()):
                alone = Clock(ALONE_SECONDS)
            elif alone.expired:
                raise HydroucError(
                    f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
                )
            return int(count)

        try:
            while not threads():
                clock.check()
                time.sleep(4 * _POLL_SECONDS)
            notes += _call_interruptibly(clock, lambda: _inspect(client, address))
            stack.callback(_try_to, lambda: client.unregister_worker_plugin(_plugin_name(client)))
            _send_job(client, job, clock)
            yield from _run_years(client, years, threads, clock)
        except (OSError, CancelledError) as error:
            raise HydroucError(
                f"The scheduler at {address} was lost. Run the command again once it is back."
            ) from error


def _inspect(client: Client, address: str) -> list[str]:
    """Refuse a cluster with another hydrouc, clear what killed runs have left, and return notes."""

    # Being local, these two are sent whole, and so run where there is no hydrouc.
    def versions() -> tuple[str | None, str | None]:
        from importlib import import_module, metadata

        try:
            return import_module("hydrouc").__version__, metadata.version("highspy")
        except ImportError:
            return None, None

    def orphans(dask_scheduler: distributed.Scheduler, prefix: str) -> list[str]:
        ours = [name for name in dask_scheduler.worker_plugins if name.startswith(prefix)]
        return [name for name in ours if name.removeprefix(prefix) not in dask_scheduler.clients]

    _check_version(f"The scheduler at {address}", client.run_on_scheduler(versions)[0], __version__)
    found: dict[str, Any] = client.run(versions, on_error="ignore")
    for worker, (version, _) in found.items():
        _check_version(f"The worker at {worker}", version, __version__)
    for name in client.run_on_scheduler(orphans, prefix=_PREFIX):
        with suppress(KeyError, ValueError):  # another run was quicker
            client.unregister_worker_plugin(name)
    if other := {highs for _, highs in found.values()} - {versions()[1]}:
        return [
            f"Some workers have HiGHS {', '.join(sorted(other))}, and this machine {versions()[1]}. Among "
            "dispatches of equal cost they may choose another."
        ]
    return []


def _plugin_name(client: Client) -> str:
    return f"{_PREFIX}{client.id}"


def _send_job(client: Client, job: StudyJob, clock: Clock) -> None:
    _call_interruptibly(clock, lambda: client.register_plugin(_JobPlugin(job), name=_plugin_name(client)))


def _submit(client: Client, year: int) -> Future[bytes]:
    """Submit a year, and return its future. Dask's own executor hangs on one lost while being fetched."""
    task = client.submit(_run_year, _plugin_name(client), year, pure=False)

    async def fetch() -> bytes:
        content: bytes = await client.gather(task, asynchronous=True)
        return content

    loop: Any = client.loop  # Tornado's, which wraps that of asyncio
    return asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)


def _run_years(
    client: Client, years: Sequence[int], threads: Callable[[], int], clock: Clock
) -> Iterator[tuple[int, bytes]]:
    """Keep the workers fed with years, and yield each as it ends. Dask reassigns a lost worker's year."""
    waiting = deque(years)
    running: dict[Future[bytes], int] = {}
    census, slots = Clock(0.0), 0
    while waiting or running:
        clock.check()
        if census.expired:
            slots = threads()
            census = Clock(_CENSUS_SECONDS if slots else _POLL_SECONDS)
        # A spare year for each thread hides the round trip. Near the end it could wait behind a long one.
        while waiting and len(running) < slots * (2 if len(waiting) > 2 * slots else 1):
            running[_submit(client, waiting[0])] = waiting[0]
            waiting.popleft()
        done = wait(running or [Future[bytes]()], _POLL_SECONDS, FIRST_COMPLETED).done
        # Those that succeeded come first, so that a failure loses none of them.
        for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
            year = running.pop(future)
            try:
                yield year, future.result()
            except distributed.KilledWorker:
                raise HydroucError(
                    f"Year {year + 1}: every worker that took it ended abruptly, perhaps for lack of memory. "
                    "Use fewer workers on each machine."
                ) from None
