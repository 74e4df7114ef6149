"""Runs chunks in this process, or on this machine's cores with joblib's process pool."""

import contextlib
import functools
import multiprocessing
import os
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait

import joblib
import numpy as np
from joblib.externals import loky

from cda.errors import InputError
from cda.experiments import signals
from cda.experiments.runner.schedule import Schedule
from cda.experiments.runner.shipping import CannotShipError
from cda.experiments.runner.work import Chunk, Packed, Work, run_packed

MAX_JOBS = 1024

_WORTH_WORKERS = 4.0  # seconds of work; starting workers takes about half of that
_TRIAL = 0.1  # seconds, after which the pace of the runs is believed
_LONG_RUN = 3e6  # compiled orders: too long to try while the other cores wait
_BRIEF_RUN = 3e5  # compiled orders: well within a chunk
_ATTEMPTS = 3
_WORKERS_A_CORE = 4  # more would only use up memory
_IN_HAND = 4  # chunks a worker
_IDLE_SECONDS = 300
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_idle: dict[tuple[int, int], loky.ProcessPoolExecutor] = {}  # by parent process and size


def check_jobs(jobs: int | None) -> None:
    """Refuse a number of workers that cannot be meant."""
    if jobs is not None and (
        not isinstance(jobs, int | np.integer) or not 0 < abs(jobs) <= MAX_JOBS
    ):
        raise InputError(
            f"jobs must be from 1 to {MAX_JOBS:,} workers, or -1 for all cores, but is {jobs!r}."
        )


def run_locally(
    work: Work, schedule: Schedule, jobs: int | None, note: Callable[[str], None]
) -> Generator[Chunk, None, None]:
    """Without ``jobs``, use all cores once the work proves long enough to repay their start."""
    cores = joblib.cpu_count()
    wanted = cores if jobs is None else jobs if jobs > 0 else cores + 1 + jobs
    workers = int(min(wanted, _WORKERS_A_CORE * cores, schedule.left))
    if multiprocessing.current_process().daemon:  # it may not start processes
        workers = 1
    if schedule.left:
        work.warm_up()
    if workers > 1 and jobs is None and work.longest() < _LONG_RUN:
        yield from _while_short(work, schedule)
    if workers > 1 and schedule.left:
        try:
            work.pack()
            yield from _in_workers(work, schedule, workers, note)
        except CannotShipError as error:
            if jobs is not None:
                raise
            warnings.warn(f"Running on one core. {error}", stacklevel=1)
    yield from map(work.run, schedule.spans())


def _while_short(work: Work, schedule: Schedule) -> Iterator[Chunk]:
    started = None
    for span in schedule.spans():
        yield work.run(span)
        started = started or time.perf_counter()  # the first run also pays for imports
        timed = time.perf_counter() - started > _TRIAL
        if timed and schedule.pace * schedule.left > _WORTH_WORKERS:
            return


def _in_workers(
    work: Work, schedule: Schedule, workers: int, note: Callable[[str], None]
) -> Iterator[Chunk]:
    """This process is one of the workers, which saves starting one, if it can safely be.

    A user's trader might crash it, and a long run would keep it from handing out work.
    """
    schedule.workers = workers
    joins = work.longest() < _BRIEF_RUN and not work.has_python_traders()
    size = workers - joins
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            with _pool(size) as pool:
                yield from _hand_out(work, schedule, pool, size)
            return
        except BrokenExecutor as error:
            if attempt == _ATTEMPTS:
                raise InputError(
                    f"A worker process died {_ATTEMPTS} times. If memory ran out, use fewer "
                    "workers (--jobs); if a trader crashes Python, find it with one."
                ) from error
            note("A worker process died. Its runs are being done again.")


def _hand_out(work: Work, schedule: Schedule, pool: Executor, size: int) -> Iterator[Chunk]:
    """Keep the pool's ``size`` processes supplied, each with no more than its share."""
    spans, joins = schedule.spans(), size < schedule.workers
    running: dict[Future[Chunk | range], int] = {}
    task = functools.partial(_with_environment, dict(os.environ))

    def submit(span: range, whole: bool = False) -> None:
        packed = work.packed(span, whole)
        with signals.starting():
            running[pool.submit(task, packed, span)] = len(span)

    while schedule.left:
        held = len(running)
        for _ in range(size):
            has_share = sum(running.values()) * schedule.workers >= schedule.left * size
            if len(running) < _IN_HAND * size and not has_share and (span := next(spans, None)):
                submit(span)
        if joins and (span := next(spans, None)):
            yield work.run(span)
        elif len(running) == held:
            wait(running, return_when=FIRST_COMPLETED)
        for future in [future for future in running if future.done()]:
            del running[future]
            if isinstance(result := future.result(), range):
                submit(result, whole=True)
            else:
                yield result


def _with_environment(variables: dict[str, str], packed: Packed, span: range) -> Chunk | range:
    """A worker kept from an earlier batch must see the environment variables of this one."""
    if packed[1].path is not None:
        for name in os.environ.keys() - variables.keys() - set(_THREAD_LIMITS):
            del os.environ[name]
        os.environ.update(variables)
    return run_packed(packed, span)


@contextlib.contextmanager
def _pool(size: int) -> Iterator[Executor]:
    """Worker processes, which are kept for the next batch unless this one is cut short."""
    key = os.getpid(), size
    pool = _idle.pop(key, None) or loky.ProcessPoolExecutor(
        size,
        timeout=_IDLE_SECONDS,
        initializer=signals.follow,
        initargs=(os.getpid(),),
        env={name: os.environ.get(name, "1") for name in _THREAD_LIMITS},
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    _idle[key] = pool
