"""What ``run_many`` and ``load_batch`` return."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from cda.analysis.result import Display, Result, plain
from cda.analysis.summary import left_out
from cda.experiments.batch.averages import Averages, average
from cda.session import Session

_SHOWN = (
    "period",
    "trades",
    "mean_price",
    "equilibrium_price",
    "alpha",
    "efficiency",
    "closing_prices",
    "equilibrium_prices",
    "price_dividend",
    "outcome",
)
_ROWS_SHOWN = 60
_FAILURES_IN_JSON = 1000


@dataclass(frozen=True, repr=False, eq=False)
class Batch(Result):
    """Many runs of a scenario, in tidy tables.

    ``runs`` has a row for each run and period: run, seed, the swept keys, period and the metrics.
    ``periods`` has their means, and ``intervals()`` the confidence intervals. ``failures`` lists
    the runs that raised. ``sessions`` maps run numbers to full logs, if they were asked for.
    ``replications`` is the number of runs of each setting of ``sweep``.
    """

    name: str
    design: str
    seed: int
    replications: int
    sweep: dict[str, list[Any]]
    runs: pd.DataFrame
    failures: pd.DataFrame
    sessions: Mapping[int, Session]
    finished: bool = True

    @cached_property
    def _averages(self) -> Averages:
        return average(self.runs, list(self.sweep), self.replications)

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Means over runs: a row for each setting and period. Text columns become shares."""
        return self._averages.means()

    @cached_property
    def notes(self) -> list[str]:
        """How many periods the means leave out. ``intervals()`` counts the runs behind each."""
        return left_out(self.runs)

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each setting, period and metric: runs, mean, sd, se, low and high."""
        return self._averages.intervals(level)

    def to_dict(self) -> dict[str, Any]:
        """The means and the 95% intervals as strict JSON data; ``runs`` is their number."""
        failures = self.failures.drop(columns="traceback").head(_FAILURES_IN_JSON)
        return {
            "name": self.name,
            "design": self.design,
            "seed": self.seed,
            "runs": self.replications,
            "sweep": plain(self.sweep),
            "finished": self.finished,
            "periods": self._rows(self.periods),
            "intervals": self._rows(self.intervals()),
            "notes": self.notes,
            "failed": len(self.failures),
            "failures": self._rows(failures),
        }

    def _rows(self, table: pd.DataFrame) -> list[dict[str, Any]]:
        """Swept keys stay as they were typed, though ``plain`` nests other dotted names."""
        rows = plain(table.drop(columns=list(self.sweep)))
        swept = {key: plain(table[key].tolist()) for key in self.sweep}
        return [{key: swept[key][i] for key in swept} | row for i, row in enumerate(rows)]

    def _display(self) -> Display:
        facts = {"runs of each setting" if self.sweep else "runs": self.replications}
        facts |= {"seed": self.seed, "failed runs": len(self.failures)}
        shown = [name for name in self.periods if name.partition(".")[0] in _SHOWN]
        means = self.periods[[*self.sweep, *shown]].dropna(axis=1, how="all")
        notes = [*self.notes, "Tables: .runs, .periods, .intervals() and .failures."]
        if len(means) > _ROWS_SHOWN:
            notes.insert(0, f"The first {_ROWS_SHOWN} of {len(means):,} rows are shown.")
        if not self.finished:
            notes.insert(0, "This batch is unfinished: the means cover the runs done so far.")
        return Display(f"Batch of {self.name}", facts, {"Means": means.head(_ROWS_SHOWN)}, notes)
