"""A real Dask scheduler and worker processes, on the loopback interface only."""

import asyncio
import os
import socket
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor

import pytest

import cda
from cda.experiments.runner import workers

distributed = pytest.importorskip("distributed")

WORKER = """
import asyncio, sys
from distributed import Worker

async def serve():
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(sys.argv[1], nthreads=1, local_directory=sys.argv[2], **options) as worker:
        await worker.finished()

asyncio.run(serve())
"""


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as local:
        yield local


def test_a_batch_survives_a_worker_killed_midway(
    scheduler, tmp_path, python, wait_for, same_tables, cli, monkeypatch
):
    address, out, stuck = scheduler.scheduler_address, tmp_path / "out", tmp_path / "stuck"
    workers = [python("-c", WORKER, address, tmp_path) for _ in range(2)]

    class Mine(cda.Trader):
        """Holds up the first worker that reaches it after some runs have been saved."""

        def __init__(self):
            if os.getpid() == victim and not stuck.exists() and (out / "parts").exists():
                stuck.touch()
                time.sleep(120)
            time.sleep(0 if stuck.exists() else 0.05)

        def quote(self, book):
            return cda.Order("buy", self.limit_price * self.rng.random())

    victim = workers[0].pid
    wait_for(lambda: len(scheduler.scheduler.workers) == 2)
    options = {"traders": {1: Mine}, "overrides": {"periods": 1, "period_seconds": 50}}
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(cda.run_many, "smith", 300, 1, scheduler=address, out=out, **options)
        wait_for(lambda: stuck.exists() or running.done())
        assert not running.done(), running.result()
        workers[0].kill()
        batch = running.result(timeout=180)
    assert len(scheduler.scheduler.workers) == 1
    same_tables(batch, cda.run_many("smith", 300, 1, jobs=1, **options))

    helper = types.ModuleType("helper_with_no_file")
    helper.LARGE = bytes(300_000)
    monkeypatch.setitem(sys.modules, helper.__name__, helper)

    class Helped(cda.Trader):
        def quote(self, book):
            from helper_with_no_file import PRICE

            return cda.Order("buy", PRICE)

    for price in (3, 4):
        helper.PRICE = price
        done = cda.run_many("smith", 1, 1, traders={1: Helped}, logs=True, scheduler=address)
        assert set(done.sessions[1].orders.query("trader == 1").price) == {price}

    command = ["batch", "smith", "--runs", 5, "--seed", 1, "--json"]
    assert cli(*command, "--scheduler", address).json() == cli(*command).json()
    with distributed.Client(scheduler, set_as_default=False) as client:
        for given in (scheduler, client):
            same_tables(cda.run_many("smith", 3, 1, scheduler=given), cda.run_many("smith", 3, 1))
        assert client.status == "running"


def test_a_scheduler_that_goes_away_is_explained(scheduler, wait_for):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(cda.run_many, "smith", 3, scheduler=scheduler.scheduler_address)
        wait_for(lambda: scheduler.scheduler.tasks or running.done())
        scheduler.close()
        with pytest.raises(cda.InputError, match="connection to the Dask scheduler was lost"):
            running.result(timeout=120)


def test_a_batch_says_when_it_waits_for_workers(scheduler, wait_for, capsys):
    said, address = [], scheduler.scheduler_address

    class Slow(cda.Trader):
        def quote(self, book):
            time.sleep(0.01)

    def times_told():
        said.append(capsys.readouterr().err)
        return "".join(said).count(f"start them with `dask worker {address}`")

    async def work_a_little():
        options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        async with distributed.Worker(address, nthreads=1, **options) as worker:
            while worker.state.executed_count < 2:
                await asyncio.sleep(0.01)

    options = {"traders": {1: Slow}, "overrides": {"periods": 1}, "progress": False}
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(cda.run_many, "smith", 10_000, scheduler=address, **options)
        try:
            wait_for(lambda: times_told() == 1)
            scheduler.sync(work_a_little)
            wait_for(lambda: times_told() == 2)
        finally:
            scheduler.close()
        assert isinstance(running.exception(timeout=120), cda.InputError)


def test_an_address_without_a_scheduler_is_explained(cli, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = cli("batch", "smith", "--scheduler", address)
    assert outcome.code == 2
    assert f"Cannot reach a Dask scheduler at {address}" in outcome.err
