"""Years on a real Dask scheduler, which each test starts on loopback."""

import logging
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import dask.config
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from distributed.client import FutureCancelledError

from hydrouc.clock import Clock
from hydrouc.errors import HydroucError, InputError, NoScheduleError
from hydrouc.runs import study_cluster
from hydrouc.runs.study_workers import LOOPBACK, SETTINGS
from tests.runs.studies import by_hand, numbers, run, saved, varied

ANY_PORT = f"{LOOPBACK}:0"


@pytest.fixture
def cluster():
    """With no workers yet. Any that it gets are threads of this process."""
    with (
        dask.config.set(SETTINGS),
        LocalCluster(
            n_workers=0,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host=LOOPBACK,
            dashboard_address=ANY_PORT,
            scheduler_kwargs={"dashboard": False},
        ) as made,
    ):
        yield made


def connect(cluster):
    return Client(cluster.scheduler_address, set_as_default=False)


@pytest.mark.slow
def test_a_worker_that_is_stopped_midway_costs_only_its_year(cluster, tmp_path):
    made, log = varied(6), tmp_path / "log"

    def watch(doomed, dask_worker):
        """Logs each week that begins. One worker dies in the second week of its first year."""
        import os

        from hydrouc.study.weeks import Year

        honest = Year.systems

        def systems(year, week, levels):
            with log.open("a") as file:
                file.write(f"{year.number},{week}\n")
            if week == 1 and dask_worker.name == doomed:
                os._exit(9)
            return honest(year, week, levels)

        Year.systems = systems

    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
    command += ["--nthreads", "1", "--host", LOOPBACK, "--no-dashboard", "--dashboard-address", ANY_PORT]
    with ExitStack() as stack:
        workers = [stack.enter_context(subprocess.Popen([*command, "--name", name])) for name in "ab"]
        for worker in workers:
            stack.callback(worker.kill)
        run(made, tmp_path / "alone")
        with connect(cluster) as client:
            client.wait_for_workers(2, timeout=120)
            client.run(watch, "a")
        run(made, tmp_path / "cluster", Clock(300), scheduler=cluster.scheduler_address)
        assert (workers[0].wait(60), workers[1].poll()) == (9, None)
    assert numbers(tmp_path / "cluster") == numbers(tmp_path / "alone")
    assert len(log.read_text().split()) == 6 * made.weeks + 2


@pytest.mark.slow
def test_threads_of_one_worker_give_the_same_bytes_and_leave_nothing_behind(cluster, tmp_path):
    cluster.scale(1)
    with connect(cluster) as killed:  # as a killed run leaves its study
        killed.register_plugin(WorkerPlugin(), name=f"hydrouc-study-{killed.id}")
    run(varied(4, 2), tmp_path / "cluster", scheduler=cluster.scheduler_address)
    run(varied(4, 2), tmp_path / "alone")
    assert numbers(tmp_path / "cluster") == numbers(tmp_path / "alone")
    assert not [name for name in cluster.scheduler.worker_plugins if "hydrouc" in name]


def test_a_worker_s_failure_keeps_its_message(cluster, tmp_path):
    cluster.scale(1)
    made = by_hand(years=(2,))
    strict = replace(made, areas=tuple(replace(each, deficit_cost_per_mwh=None) for each in made.areas))
    with pytest.raises(NoScheduleError, match="Year 3, week 1: "):
        run(strict, tmp_path, scheduler=cluster.scheduler_address)


def test_a_year_that_is_cancelled_while_it_is_fetched_ends_the_run_plainly(
    cluster, tmp_path, monkeypatch, caplog
):
    async def cancelled(*_, **__):
        raise FutureCancelledError("year", "scheduler-connection-lost")

    cluster.scale(1)
    monkeypatch.setattr(Client, "_gather_remote", cancelled)
    loud = [logging.getLogger(name) for name in ("tornado.application", "distributed.gc", "asyncio")]
    for each in loud:
        each.setLevel(logging.ERROR)
    with pytest.raises(HydroucError, match="was lost"):
        run(by_hand(), tmp_path, Clock(60), scheduler=cluster.scheduler_address)
    for each in loud:  # as Dask's threads may, while they close
        each.error("Traceback")
    assert "Traceback" not in caplog.text


def test_a_scheduler_without_workers_or_of_another_version_is_refused(cluster, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(study_cluster, "WAIT_SECONDS", 0.0)
        with pytest.raises(HydroucError, match=r"has no workers\. Start some with `dask worker tcp://"):
            run(by_hand(), tmp_path, scheduler=cluster.scheduler_address)
    cluster.scale(1)
    monkeypatch.setattr(study_cluster, "__version__", "0.0.0")
    with pytest.raises(InputError, match=r"has hydrouc \S+, and this is hydrouc 0\.0\.0\. Install the same"):
        run(by_hand(), tmp_path, scheduler=cluster.scheduler_address)
    assert saved(tmp_path) == []


def test_a_scheduler_that_cannot_be_reached(tmp_path, monkeypatch):
    monkeypatch.setattr(study_cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:  # a port of our own, on which nothing listens
        deaf.bind((LOOPBACK, 0))
        with pytest.raises(InputError, match="no Dask scheduler can be reached there"):
            run(by_hand(), tmp_path, scheduler=f"{LOOPBACK}:{deaf.getsockname()[1]}")
    with pytest.raises(InputError, match="this is not an address"):
        run(by_hand(), tmp_path, scheduler="")
