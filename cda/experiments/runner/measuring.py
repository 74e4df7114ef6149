"""From a chunk's sessions, one at a time, to its rows of results."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cda.analysis.summary import period_statistics
from cda.designs.settings import Scenario
from cda.experiments.runner.table import GrowingTable
from cda.session import Columns, Session

Measure: TypeAlias = Callable[[Session], Mapping[str, ArrayLike]]

# What the statistics of buyers and sellers are made from, beside the period numbers.
_STACKED = {
    "trades": ("price", "quantity", "buyer", "seller"),
    "values": ("trader", "unit", "value", "reservation_price"),
    "periods": (),
}
_STACK_ROWS = 20_000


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

    def __init__(self, runs: int, periods: int) -> None:
        super().__init__(period_statistics, runs)
        self._periods = periods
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
        columns = period_statistics(Session(tables))
        which, period = np.divmod(columns["period"] - 1, self._periods)
        head = {"run": np.array(runs)[which], "seed": np.array(seeds)[which]}
        self._table.append(head | columns | {"period": period + 1}, self._runs / len(runs))
        self._waiting, self._rows = [], 0


def new_measurer(measure: Measure, scenario: Scenario, runs: int) -> Measurer:
    """The quickest way to take this measure of this scenario."""
    if measure is period_statistics and scenario.profile.separate_periods:
        return Stacker(runs, scenario.periods)
    return Measurer(measure, runs)
