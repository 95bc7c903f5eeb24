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
from distributed import (
    Client,
    KilledWorker,
    LocalCluster,
    Reschedule,
    Scheduler,
    Worker,
    WorkerPlugin,
    get_worker,
)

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


class _Shipment(WorkerPlugin):
    """The job. The scheduler gives it once to each worker, also to one that joins later."""

    def __init__(self, job: StudyJob) -> None:
        # Unpacked only by a year, so that another version of hydrouc gets as far as saying so.
        self.version, self.content = __version__, pickle.dumps(job, pickle.HIGHEST_PROTOCOL)

    def setup(self, worker: Worker) -> None:
        self._clock, self._lock = Clock(), threading.Lock()
        self._player: YearRunner | None = None

    def teardown(self, worker: Worker) -> None:
        self._clock.interrupt()  # Dask cannot stop a task that has begun

    def player(self) -> YearRunner:
        _check_version(f"The worker at {get_worker().address}", __version__, self.version)
        with self._lock:
            if self._player is None:
                self._player, self.content = YearRunner(pickle.loads(self.content), self._clock), b""
            return self._player


def _play(name: str, year: int) -> bytes:
    if isinstance(shipment := get_worker().plugins.get(name), _Shipment):
        with suppress(OutOfTimeError):
            return shipment.player().play(year)
    # The worker is closing, or the run is over. In the first case another worker takes the year.
    raise Reschedule


def _check_version(who: str, theirs: str | None, ours: str) -> None:
    if theirs != ours:
        has = "no hydrouc" if theirs is None else f"hydrouc {theirs}"
        raise InputError(f"{who} has {has}, and this is hydrouc {ours}. Install the same version on all.")


def _within(clock: Clock, call: Callable[[], Answer]) -> Answer:
    """A call over the network, which the time limit and Ctrl-C need not wait for."""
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
    """Tidying up must not hide a result or an error, nor wait for a scheduler that is gone."""
    with suppress(Exception):
        _within(Clock(_CLOSE_SECONDS), call)


def _hush() -> None:
    """Dask logs tracebacks for what it then mends. What it cannot mend becomes a message of ours.

    This is never undone, since Dask's threads may go on closing until the process ends.
    """
    # Dask gives some of their children a level of their own.
    for name in (*_LOGGERS, *logging.root.manager.loggerDict):
        if name.partition(".")[0] in _LOGGERS:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")


def _connect(address: str, clock: Clock, stack: ExitStack) -> Client:
    client = _within(clock, lambda: Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
    stack.callback(_try_to, client.close)
    return client


def on_local_workers(
    job: StudyJob, years: Sequence[int], workers: LocalWorkers, clock: Clock
) -> Iterator[tuple[int, bytes]]:
    clock.say(f"Starting {counted(len(workers.processes), 'worker')}.")
    _hush()
    with dask.config.set(SETTINGS), ExitStack() as stack:
        cluster = LocalCluster(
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
            workers.tend()
            return len(client.nthreads())

        _ship(client, job, clock)
        yield from _years(client, years, threads, clock)


def on_scheduler(
    job: StudyJob, years: Sequence[int], address: str, clock: Clock, notes: list[str]
) -> Iterator[tuple[int, bytes]]:
    if not re.fullmatch(r"((tcp|tls)://)?[\w.:\[\]-]+:\d{1,5}", address):
        raise InputError(f"--scheduler {address}: this is not an address. Write it like tcp://HOST:8786.")
    _hush()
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
            if count := sum(_within(clock, client.nthreads).values()):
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
            notes += _within(clock, lambda: _inspect(client, address))
            stack.callback(_try_to, lambda: client.unregister_worker_plugin(_name(client)))
            _ship(client, job, clock)
            yield from _years(client, years, threads, clock)
        except (OSError, CancelledError) as error:
            raise HydroucError(
                f"The scheduler at {address} was lost. Run the command again once it is back."
            ) from error


def _inspect(client: Client, address: str) -> list[str]:
    """Refuses another version, and clears away what killed runs have left. Returns notes."""

    # Being local, these two are sent whole, and so run where there is no hydrouc.
    def versions() -> tuple[str | None, str | None]:
        from importlib import import_module, metadata

        try:
            return import_module("hydrouc").__version__, metadata.version("highspy")
        except ImportError:
            return None, None

    def orphans(dask_scheduler: Scheduler, prefix: str) -> list[str]:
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


def _name(client: Client) -> str:
    return f"{_PREFIX}{client.id}"


def _ship(client: Client, job: StudyJob, clock: Clock) -> None:
    _within(clock, lambda: client.register_plugin(_Shipment(job), name=_name(client)))


def _submit(client: Client, year: int) -> Future[bytes]:
    """Dask's own executor never answers if a year is lost or cancelled while it is being fetched."""
    task = client.submit(_play, _name(client), year, pure=False)

    async def fetch() -> bytes:
        content: bytes = await client.gather(task, asynchronous=True)
        return content

    loop: Any = client.loop  # Tornado's, which wraps that of asyncio
    return asyncio.run_coroutine_threadsafe(fetch(), loop.asyncio_loop)


def _years(
    client: Client, years: Sequence[int], threads: Callable[[], int], clock: Clock
) -> Iterator[tuple[int, bytes]]:
    """In the order in which they end. The scheduler itself gives a lost worker's year to another."""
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
            except KilledWorker:
                raise HydroucError(
                    f"Year {year + 1}: every worker that took it ended abruptly, perhaps for lack of memory. "
                    "Use fewer workers on each machine."
                ) from None
