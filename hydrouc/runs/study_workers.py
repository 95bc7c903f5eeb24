"""Runs a study's years: in this process, or in local Dask workers. Run as a module, it is such a worker.

Dask's own local workers would start only once the scheduler is up, die noisily of the user's Ctrl-C, and
take seconds to close.
"""

import asyncio
import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass

from hydrouc.clock import Clock
from hydrouc.errors import HydroucError
from hydrouc.formats.study.saved import Origin, packed
from hydrouc.study.model import Study
from hydrouc.study.statistics import year_figures


@dataclass(frozen=True, eq=False)
class StudyJob:
    """A study with its settings: all that a worker needs, so that it opens none of the user's files."""

    study: Study
    origin: Origin


class YearRunner:
    """Runs a job's years. Each thread that uses it keeps one solver, and so builds each model once."""

    def __init__(self, job: StudyJob, clock: Clock) -> None:
        self.job, self.clock = job, clock
        self._own = threading.local()

    def run(self, year: int) -> bytes:
        """Simulate one year, and return its figures packed for saving."""
        # Not at the top: a process that only hands out years is spared Pyomo and HiGHS.
        from hydrouc.study.run import run_year
        from hydrouc.study.solver import WeekSolver

        study, origin = self.job.study, self.job.origin
        if not hasattr(self._own, "solver"):
            self._own.solver = WeekSolver() if origin.gap is None else WeekSolver(origin.gap)
        return packed(year_figures(study, run_year(study, year, self.clock, self._own.solver)), origin)


LOOPBACK = "127.0.0.1"
# Dask always opens an HTTP port; here it serves nothing. Its profilers would take time from the solver.
SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.low-level-log-length": 10,  # by default these two grow for a thousand years or so
    "distributed.admin.system-monitor.log-length": 10,
}
_RESTARTS_EACH = 3  # a worker that keeps ending would not be mended by more
_LOST = "A worker process ended abruptly, perhaps for lack of memory. Its year was run again."


class LocalWorkers:
    """Dask worker processes on this machine, which load their libraries before they have a scheduler."""

    def __init__(self, count: int, notes: list[str]) -> None:
        self._notes, self._restarts, self._address = notes, _RESTARTS_EACH * count, ""
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (see close)
        self.processes = [self._start() for _ in range(count)]

    def _start(self) -> "subprocess.Popen[bytes]":
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        environment |= {f"{library}_NUM_THREADS": "1" for library in ("NUMBA", "OPENBLAS", "OMP", "MKL")}
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=self._errors,
            stderr=self._errors,
            env=environment,
            start_new_session=True,  # out of the reach of Ctrl-C: the parent decides
        )

    def _tell(self, process: "subprocess.Popen[bytes]") -> None:
        """Send a worker the scheduler's address."""
        assert process.stdin is not None
        with suppress(OSError):  # it has ended, which `restart_ended` will see
            process.stdin.write(f"{self._address}\n".encode())

    def join(self, address: str) -> None:
        """Tell every worker to join the scheduler at this address."""
        self._address = address
        for process in self.processes:
            self._tell(process)

    def restart_ended(self) -> None:
        """Replace the workers that have ended, and give up if they keep ending."""
        for place, process in enumerate(self.processes):
            if process.poll() is None:
                continue
            if not self._restarts:
                self._errors.seek(0)
                said = self._errors.read().decode(errors="replace").strip().splitlines()[-1:]
                raise HydroucError(
                    f"Worker processes keep ending ({said[0] if said else f'status {process.returncode}'}). "
                    "If memory is short, use fewer --workers; --workers 1 needs no other process."
                )
            _end(process)
            self._restarts -= 1
            self.processes[place] = self._start()
            self._tell(self.processes[place])
            if _LOST not in self._notes:
                self._notes.append(_LOST)

    def close(self) -> None:
        for process in self.processes:
            _end(process)
        self._errors.close()


def _end(process: "subprocess.Popen[bytes]") -> None:
    """Kill a worker process, which holds nothing that is worth a gentler end."""
    process.kill()
    process.communicate()


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


async def _serve(address: str) -> None:
    """Run a Dask worker until it is closed."""
    from distributed import Worker

    # Without a memory limit Dask never pauses it, which would only stall the run: it has nothing to spill.
    worker = Worker(address, nthreads=1, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0", memory_limit=0)
    async with worker:
        await worker.finished()


def _main() -> None:
    """Be a worker process: load the libraries, wait for the scheduler's address, and serve it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows has no sessions
    import dask.config
    import distributed  # noqa: F401

    import hydrouc.study.run  # noqa: F401

    if address := sys.stdin.readline().strip():
        threading.Thread(target=_end_with_parent, daemon=True).start()
        dask.config.set(SETTINGS | {"logging.distributed": "error"})
        asyncio.run(_serve(address))
    os._exit(0)  # without waiting for a year that is under way


if __name__ == "__main__":
    _main()
