"""What a worker does: run a span of seeds of one variant, and measure each run."""

import contextlib
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cda._version import __version__
from cda.analysis.policy import Policy
from cda.analysis.summary import period_statistics
from cda.designs.settings import Scenario
from cda.errors import InputError
from cda.experiments import signals
from cda.experiments.runner import serialization
from cda.experiments.runner.collect import Chunk, Failure, GrowingTable
from cda.scenario import load_scenario
from cda.session import Columns, Session
from cda.simulation import Plan, Player

Packed = tuple[str, serialization.Parcel]  # with the version of cda-lab

SEED_LIMIT = 10**15  # JSON readers and spreadsheets keep 15 digits
_PYTHON_COST = 50
_LARGE_PARCEL = 200_000  # bytes; a larger one is sent only to a worker that lacks it

Measure: TypeAlias = Callable[[Session], Mapping[str, ArrayLike]]

# What the statistics of buyers and sellers are made from, beside the period numbers.
_STACKED = {
    "trades": ("price", "quantity", "buyer", "seller"),
    "values": ("trader", "unit", "value", "reservation_price"),
    "periods": Policy._fields,
}
_STACK_ROWS = 20_000


@dataclass(frozen=True)
class Variant:
    """A scenario and who sits in it. ``labels`` become columns of its rows in the results.

    ``strategy`` and ``traders`` are as for ``cda.run``. Variants share their seeds, unless each
    passes over a different number of them (``skipped``).
    """

    scenario: Scenario
    labels: Mapping[str, Any] = field(default_factory=dict)
    strategy: Player | None = None
    traders: Mapping[int, Player] | None = None
    skipped: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.strategy, str):  # here, where a plug-in's names are known
            vars(self).update(
                scenario=load_scenario(self.scenario, strategy=self.strategy), strategy=None
            )

    def plan(self) -> Plan:
        """Validate the seating, and prepare what all runs share."""
        return Plan(self.scenario, strategy=self.strategy, traders=self.traders)

    def users_code(self) -> list[Any]:
        """The user's design, and the classes and objects that she has seated."""
        seated = [self.strategy, *(self.traders or {}).values(), *self.scenario.users_code()]
        return [each for each in seated if each is not None and not isinstance(each, str)]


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
        measurer = Measurer(self.measure, len(span))
        if self.measure is period_statistics and plan.scenario.profile.separate_periods:
            measurer = Stacker(len(span), plan.scenario)
        failures, sessions = [], {}
        seeds = run_seeds(self.seed, self.variant.skipped + span.start % self.runs, len(span))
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
        self._parcels: list[serialization.Parcel] = []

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
            variant.scenario.expected_wakes() * (_PYTHON_COST if variant.users_code() else 1)
            for variant in (job.variant for job in self._jobs)
        )

    def has_users_code(self) -> bool:
        """Whether any run calls a user's code."""
        return any(job.variant.users_code() for job in self._jobs)

    def pack(self) -> None:
        """Pickle the work, or raise ``SerializationError``."""
        self._parcels = [
            each._replace(contents=b"")
            if each.path and len(each.contents) > _LARGE_PARCEL
            else each
            for each in map(serialization.pack, self._jobs)
        ]

    def packed(self, span: range, whole: bool = False) -> Packed:
        """What ``run_packed`` needs for these runs. Large contents go only if ``whole``."""
        parcel = self._parcels[variant := span.start // self._runs]
        if whole:
            parcel = parcel._replace(contents=serialization.pack(self._jobs[variant]).contents)
        return __version__, parcel


def run_packed(packed: Packed, span: range) -> Chunk | range:
    """Do these runs in a worker, or hand back the span if they must be sent again whole."""
    version, parcel = packed
    if version != __version__:
        raise InputError(
            f"A worker has cda-lab {__version__}, but the batch was started with {version}. "
            "Install the same version everywhere."
        )
    with serialization.unpacked(parcel) as job:
        return job.run(span) if job else span


def _failure(run: int, seed: int, error: BaseException) -> Failure:
    message = traceback.format_exception_only(error)[0].strip()
    return Failure(run, seed, message, sys.intern("".join(traceback.format_exception(error))))


class Measurer:
    """Measures each session by itself. ``runs`` is how many to expect."""

    def __init__(self, measure: Measure, runs: int) -> None:
        self._measure, self._runs = measure, runs
        self._table = GrowingTable()

    def add(self, run: int, seed: int, session: Session) -> None:
        """Take in one run. If this raises, the run leaves no rows."""
        columns = {name: np.atleast_1d(each) for name, each in self._measure(session).items()}
        shapes = {column.shape for column in columns.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1:
            raise ValueError("A measure must return columns of one length.")
        self._table.append(
            {"run": np.full(shape, run), "seed": np.full(shape, seed), **columns}, self._runs
        )

    def arrays(self) -> dict[str, np.ndarray]:
        """The rows so far."""
        return self._table.arrays()


class Stacker(Measurer):
    """Lays short runs end to end as one session, whose statistics cost little more than one's.

    This holds only where a period's statistics depend on nothing outside it: induced values.
    """

    def __init__(self, runs: int, scenario: Scenario) -> None:
        super().__init__(period_statistics, runs)
        self._periods, self._design = scenario.periods, scenario.design
        self._waiting: list[tuple[int, int, dict[str, dict[str, np.ndarray]]]] = []
        self._rows = 0
        self._traders: Columns = {}

    def add(self, run: int, seed: int, session: Session) -> None:
        if self._rows >= _STACK_ROWS:
            self._flush()
        self._traders = self._traders or {
            name: session.column("traders", name) for name in ("trader", "role")
        }
        tables = {
            table: {
                name: session.column(table, name)
                for name in ("period", *names)
                if session.has(table, name)
            }
            for table, names in _STACKED.items()
        }
        self._waiting.append((run, seed, tables))
        self._rows += len(tables["values"]["period"])

    def arrays(self) -> dict[str, np.ndarray]:
        if self._waiting:
            self._flush()
        return super().arrays()

    def _flush(self) -> None:
        runs, seeds, parts = zip(*self._waiting, strict=True)
        tables = {"traders": self._traders}
        for table in _STACKED:
            own = [part[table] for part in parts]
            earlier = np.repeat(np.arange(len(own)), [len(each["period"]) for each in own])
            period = np.concatenate([each["period"] for each in own]) + earlier * self._periods
            tables[table] = {
                name: np.concatenate([each[name] for each in own]) for name in own[0]
            } | {"period": period}
        columns = period_statistics(Session(tables, design=self._design))
        which, period = np.divmod(columns["period"] - 1, self._periods)
        head = {"run": np.array(runs)[which], "seed": np.array(seeds)[which]}
        self._table.append(head | columns | {"period": period + 1}, self._runs / len(runs))
        self._waiting, self._rows = [], 0
