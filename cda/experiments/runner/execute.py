"""Drives a list of variants from start to finish."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from cda.analysis.summary import period_statistics
from cda.checks import whole_number
from cda.errors import InputError
from cda.experiments.runner import cluster, shipping
from cda.experiments.runner.collect import Collector, Results, Store, report_failures
from cda.experiments.runner.local import check_jobs, run_locally
from cda.experiments.runner.measuring import Measure
from cda.experiments.runner.progress import ProgressBar
from cda.experiments.runner.schedule import Schedule
from cda.experiments.runner.work import Variant, Work
from cda.seeds import resolve_seed

MAX_RUNS = 10_000_000
MAX_VARIANTS = 10_000

_LARGEST_CHUNK = 200  # reached at once, so that a long batch works in no more memory than a short
_LARGEST_ON_CLUSTER = 1000
_LARGEST_WITH_LOGS = 16


@dataclass(frozen=True)
class Execution:
    """Where the runs are done. It has no effect on their results.

    ``jobs`` is a number of worker processes, or −1 for all cores; None is all cores if the work
    is long enough to repay starting them. ``scheduler`` is a Dask address, cluster or client.
    """

    jobs: int | None = None
    scheduler: Any = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_jobs(self.jobs)
        if self.jobs is not None and self.scheduler is not None:
            raise InputError("Give jobs or a scheduler, not both: a cluster has its own workers.")


def check_size(variants: int, runs: int) -> None:
    """Refuse a batch past the limits."""
    whole_number(runs, "runs", least=1)
    if not 1 <= variants <= MAX_VARIANTS:
        raise InputError(f"A batch takes 1 to {MAX_VARIANTS:,} settings, but got {variants:,}.")
    if variants * runs > MAX_RUNS:
        raise InputError(
            f"{variants * runs:,} runs are more than the {MAX_RUNS:,} that a batch can take. "
            "Split them into batches with different seeds."
        )


def run_variants(
    variants: Sequence[Variant],
    runs: int,
    seed: int,
    *,
    measure: Measure = period_statistics,
    execution: Execution | None = None,
    logs: bool = False,
    store: Store | None = None,
) -> Results:
    """Run each variant ``runs`` times, on the seeds ``run_seeds(seed, 0, runs)``.

    ``measure`` turns a session into columns of one length, or into single numbers for one row.
    ``logs`` keeps the sessions. A run that raises is listed in the failures, with a warning.
    """
    check_size(len(variants), runs)
    execution = execution or Execution()
    for variant in variants:
        variant.plan()
    work = Work(variants, runs, resolve_seed(seed), measure, logs)
    collector = Collector([variant.labels for variant in variants], runs, store)
    largest = _LARGEST_CHUNK if execution.scheduler is None else _LARGEST_ON_CLUSTER
    largest = _LARGEST_WITH_LOGS if logs else largest
    schedule = Schedule(len(variants), runs, collector.stored, largest)
    bar = ProgressBar(schedule.total, schedule.total - schedule.left, execution.progress)
    if collector.stored:
        bar.note(
            f"Resuming: {schedule.total - schedule.left:,} of {schedule.total:,} runs are done."
        )
    with contextlib.ExitStack() as stack:
        stack.callback(bar.close)
        if store is not None:
            players = {id(each): each for variant in variants for each in variant.python_traders()}
            stack.enter_context(shipping.keeping_fingerprints([*players.values()]))
        if execution.scheduler is None:
            chunks = run_locally(work, schedule, execution.jobs, bar.note)
        else:
            client = stack.enter_context(cluster.connect(execution.scheduler))
            chunks = cluster.run_on_cluster(work, schedule, client, partial(bar.note, always=True))
        for chunk in stack.enter_context(contextlib.closing(chunks)):
            collector.add(chunk)
            schedule.finished(chunk)
            bar.advance(len(chunk.span), len(chunk.failures))
    results = collector.results()
    report_failures(results, schedule.total)
    return results
