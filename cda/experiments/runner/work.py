"""What a worker does: run a span of seeds of one variant, and measure each run."""

import contextlib
import sys
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cda._version import __version__
from cda.designs.settings import Scenario
from cda.errors import InputError
from cda.experiments import signals
from cda.experiments.runner import shipping
from cda.experiments.runner.measuring import Measure, new_measurer
from cda.session import Session
from cda.simulation import Plan, Player

Packed = tuple[str, shipping.Parcel]  # with the version of cda-lab

SEED_LIMIT = 10**15  # JSON readers and spreadsheets keep 15 digits
_PYTHON_COST = 50
_LARGE_PARCEL = 200_000  # bytes; a larger one is sent only to a worker that lacks it


@dataclass(frozen=True)
class Variant:
    """A scenario and who sits in it. ``labels`` become columns of its rows in the results.

    ``strategy`` and ``traders`` are as for ``cda.run``.
    """

    scenario: Scenario
    labels: Mapping[str, Any] = field(default_factory=dict)
    strategy: Player | None = None
    traders: Mapping[int, Player] | None = None

    def plan(self) -> Plan:
        """Validate the seating, and prepare what all runs share."""
        return Plan(self.scenario, strategy=self.strategy, traders=self.traders)

    def python_traders(self) -> list[Player]:
        """The classes and objects that the user has seated."""
        seated = [self.strategy, *(self.traders or {}).values()]
        return [each for each in seated if each is not None and not isinstance(each, str)]


class Failure(NamedTuple):
    """A run that raised an exception."""

    run: int
    seed: int
    error: str
    traceback: str


class Chunk(NamedTuple):
    """The results of consecutive runs. ``span`` counts runs from 0, and ``run`` from 1."""

    span: range
    columns: dict[str, np.ndarray]
    failures: list[Failure]
    sessions: dict[int, Session]
    seconds: float


def run_seeds(seed: int, start: int, count: int) -> list[int]:
    """The seeds of replications ``start``, ``start`` + 1, ... of a batch.

    They are raw PCG64 output, which NumPy promises never to change.

    >>> run_seeds(1, 0, 5)[3:] == run_seeds(1, 3, 2)
    True
    """
    return (np.random.PCG64(seed).advance(start).random_raw(count) % SEED_LIMIT).tolist()


@dataclass(frozen=True)
class _Job:
    variant: Variant
    runs: int
    seed: int
    measure: Measure
    logs: bool

    def run(self, span: range) -> Chunk:
        plan = self.variant.plan()
        started = time.perf_counter()
        measurer = new_measurer(self.measure, plan.scenario, len(span))
        failures, sessions = [], {}
        seeds = run_seeds(self.seed, span.start % self.runs, len(span))
        for run, seed in enumerate(seeds, span.start + 1):
            try:
                session = plan.run(seed)
                measurer.add(run, seed, session)
            except MemoryError:  # the machine's fault, not the seed's
                raise
            except (Exception, SystemExit) as error:
                failures.append(_failure(run, seed, error))
            else:
                if self.logs:
                    sessions[run] = session
        return Chunk(span, measurer.arrays(), failures, sessions, time.perf_counter() - started)


class Work:
    """All the variants of a batch, ready to run here or to be sent away."""

    def __init__(
        self, variants: Sequence[Variant], runs: int, seed: int, measure: Measure, logs: bool
    ) -> None:
        self._runs = runs
        self._jobs = [_Job(variant, runs, seed, measure, logs) for variant in variants]
        self._parcels: list[shipping.Parcel] = []

    def run(self, span: range) -> Chunk:
        """Do these runs in this process."""
        with signals.reraise_interrupt():
            return self._jobs[span.start // self._runs].run(span)

    def warm_up(self) -> None:
        """Load or compile the engine here, so that the workers do not all compile it at once."""
        with contextlib.suppress(Exception, SystemExit):  # the run itself will report it
            self._jobs[0].variant.plan().start(0)

    def longest(self) -> float:
        """A rough bound on the cost of one run, in compiled orders."""
        return max(
            variant.scenario.expected_wakes() * (_PYTHON_COST if variant.python_traders() else 1)
            for variant in (job.variant for job in self._jobs)
        )

    def has_python_traders(self) -> bool:
        """Whether any run calls a user's code."""
        return any(job.variant.python_traders() for job in self._jobs)

    def pack(self) -> None:
        """Pickle the work, or raise ``CannotShipError``."""
        self._parcels = [
            each._replace(contents=b"")
            if each.path and len(each.contents) > _LARGE_PARCEL
            else each
            for each in map(shipping.pack, self._jobs)
        ]

    def packed(self, span: range, whole: bool = False) -> Packed:
        """What ``run_packed`` needs for these runs. Large contents go only if ``whole``."""
        parcel = self._parcels[variant := span.start // self._runs]
        if whole:
            parcel = parcel._replace(contents=shipping.pack(self._jobs[variant]).contents)
        return __version__, parcel


def run_packed(packed: Packed, span: range) -> Chunk | range:
    """Do these runs in a worker, or hand back the span if they must be sent again whole."""
    version, parcel = packed
    if version != __version__:
        raise InputError(
            f"A worker has cda-lab {__version__}, but the batch was started with {version}. "
            "Install the same version everywhere."
        )
    with shipping.unpacked(parcel) as job:
        return job.run(span) if job else span


def _failure(run: int, seed: int, error: BaseException) -> Failure:
    message = traceback.format_exception_only(error)[0].strip()
    return Failure(run, seed, message, sys.intern("".join(traceback.format_exception(error))))
