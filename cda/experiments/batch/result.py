"""A batch's result: means over runs, for each setting and period, with confidence intervals.

A number has Student's interval, over the runs in which it is known. A text column such as
``outcome`` becomes the share of runs with each label (``outcome.bubble``), with Wilson's interval.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cda.analysis.bubbles import by_run
from cda.analysis.equilibrium import ratio
from cda.analysis.policy import of_no_interest
from cda.analysis.result import Display, Result, plain
from cda.analysis.stationarity import wilson_interval
from cda.analysis.summary import left_out, remarks
from cda.analysis.two_samples import half_width
from cda.checks import check_level
from cda.experiments.runner.collect import failure_note
from cda.registry import design_profile
from cda.session import Session

_BLOCK = 1 << 15  # rows at a time, so that no temporary grows with the batch

_SHOWN = (
    "period",
    "trades",
    "mean_price",
    "equilibrium_price",
    "alpha",
    "efficiency",
    *("buyers_pay", "sellers_get", "shortage", "excess_supply", "tax_revenue", "deadweight_loss"),
    "fee_revenue",
    "closing_prices",
    "equilibrium_prices",
    "price_dividend",
    "outcome",
)
_ROWS_SHOWN = 60
_FAILURES_IN_JSON = 1000


class Averages(NamedTuple):
    """``keys`` has a row for each setting and period. The arrays have shape (n_keys, n_metrics)."""

    keys: pd.DataFrame
    metrics: list[str]
    is_share: np.ndarray
    runs: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    def means(self) -> pd.DataFrame:
        """A row for each setting and period, and a column for each metric."""
        return pd.concat([self.keys, pd.DataFrame(self.mean, columns=self.metrics)], axis=1)

    def intervals(self, level: float) -> pd.DataFrame:
        """A row for each setting, period and metric that is known in some run."""
        check_level(level, 0.95)
        row, metric = np.nonzero(self.runs)
        runs, mean, sd = (each[row, metric] for each in (self.runs, self.mean, self.sd))
        error = sd / np.sqrt(runs)
        half = half_width(error, runs - 1, level)
        low, high, share = mean - half, mean + half, self.is_share[metric]
        low[share], high[share] = wilson_interval(mean[share], runs[share], level)
        return (self.keys.iloc[row].reset_index(drop=True)).assign(
            metric=pd.Categorical.from_codes(metric, self.metrics),
            **{"runs": runs, "mean": mean, "sd": sd, "se": error, "low": low, "high": high},
        )


def average(table: pd.DataFrame, swept: Sequence[str], runs: int) -> Averages:
    """Reduce the runs table, in which each setting has ``runs`` consecutive run numbers."""
    run, period = table["run"].to_numpy(), table["period"].to_numpy()
    metrics = dict(_metrics(table, skipped=["run", "seed", *swept, "period"]))
    starts = np.unique(np.searchsorted(run, np.arange(1, run[-1] + 1, runs)))
    keys, parts = [], []
    for start, stop in zip(starts, [*starts[1:], len(run)], strict=True):
        blocks = [slice(at, min(at + _BLOCK, stop)) for at in range(start, stop, _BLOCK)]
        periods = np.unique(np.concatenate([np.unique(period[block]) for block in blocks]))
        totals = np.zeros((3, len(periods), len(metrics)))
        for block in blocks:
            place = np.searchsorted(periods, period[block])
            for index, (column, code) in enumerate(metrics.values()):
                _absorb(totals[:, :, index], place, _numbers(column[block], code))
        keys.append(np.stack([np.full(len(periods), start), periods]))
        parts.append(totals)
    first_row, periods = np.concatenate(keys, axis=1)
    count, mean, squares = np.concatenate(parts, axis=1)
    return Averages(
        table.iloc[first_row][list(swept)].reset_index(drop=True).assign(period=periods),
        list(metrics),
        np.array([code is not None for _, code in metrics.values()], dtype=bool),
        count.astype(int),
        np.where(count > 0, mean, np.nan),
        np.sqrt(ratio(squares, count - 1)),
    )


def _metrics(
    table: pd.DataFrame, skipped: list[str]
) -> Iterator[tuple[str, tuple[np.ndarray, int | None]]]:
    """Each metric's name, its column and, for a share, the code that it counts."""
    for name, column in table.items():
        if name in skipped:
            continue
        if isinstance(column.dtype, pd.CategoricalDtype):
            for code, label in enumerate(column.cat.categories):
                yield f"{name}.{label}", (column.array.codes, code)
        else:
            yield str(name), (column.to_numpy(), None)


def _numbers(values: np.ndarray, code: int | None) -> np.ndarray:
    return values.astype(float) if code is None else np.where(values < 0, np.nan, values == code)


def _absorb(totals: np.ndarray, place: np.ndarray, values: np.ndarray) -> None:
    """Add values to each period's count, mean and sum of squared deviations, in place."""
    count, mean, squares = totals
    known = np.isfinite(values)
    place, values = place[known], values[known]
    fresh = count[place] == 0
    mean[place[fresh]] = values[fresh]  # so that a constant's mean is exact, and its spread 0
    before = values - mean[place]
    count += np.bincount(place, minlength=len(count))
    mean += np.bincount(place, before, len(count)) / np.maximum(count, 1)
    squares += np.bincount(place, before * (values - mean[place]), len(count))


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
    def bubble(self) -> pd.DataFrame | None:
        """In a bubble market, each measure's mean over runs and its 95% interval, by setting."""
        if "fundamental_value" not in self.runs:
            return None
        swept = list(self.sweep)
        each = self.runs.drop_duplicates("run")[["run", *swept]].join(by_run(self.runs), on="run")
        table = average(each.assign(period=1), swept, self.replications).intervals(0.95)
        return table[[*swept, "metric", "runs", "mean", "low", "high"]]

    @cached_property
    def notes(self) -> list[str]:
        """How many periods the means leave out. ``intervals()`` counts the runs behind each."""
        return left_out(self.runs) + remarks(self.runs, self.design)

    @cached_property
    def observations(self) -> int:
        """The number of runs that gave results, over all settings."""
        return self.runs["run"].nunique()

    def _cautions(self) -> list[str]:
        total = self.replications * math.prod(map(len, self.sweep.values()))
        failed = [] if self.failures.empty else [failure_note(self.failures, total)]
        return failed + self.notes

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
            **({} if self.bubble is None else {"bubble": self._rows(self.bubble)}),
            "notes": self.notes,
            "failed": len(self.failures),
            "failures": self._rows(failures),
            **self._shared(),
        }

    def _rows(self, table: pd.DataFrame) -> list[dict[str, Any]]:
        """Swept keys stay as they were typed, though ``plain`` nests other dotted names."""
        rows = plain(table.drop(columns=list(self.sweep)))
        swept = {key: plain(table[key].tolist()) for key in self.sweep}
        return [{key: swept[key][i] for key in swept} | row for i, row in enumerate(rows)]

    def _display(self) -> Display:
        facts = {"runs of each setting" if self.sweep else "runs": self.replications}
        facts |= {"seed": self.seed, "failed runs": len(self.failures)}
        own = design_profile(self.design).own_columns(self.periods.drop(columns=list(self.sweep)))
        shown = [name for name in self.periods if name.partition(".")[0] in _SHOWN or name in own]
        means = self.periods[[*self.sweep, *shown]].dropna(axis=1, how="all")
        means = means.drop(columns=of_no_interest(self.periods), errors="ignore")
        notes = [*self.notes, "Tables: .runs, .periods, .intervals() and .failures."]
        if len(means) > _ROWS_SHOWN:
            notes.insert(0, f"The first {_ROWS_SHOWN} of {len(means):,} rows are shown.")
        if not self.finished:
            notes.insert(0, "This batch is unfinished: the means cover the runs done so far.")
        tables = {"Means": means.head(_ROWS_SHOWN)}
        if self.bubble is not None:
            tables["Bubble measures"] = self.bubble.head(_ROWS_SHOWN)
        return Display(f"Batch of {self.name}", facts, tables, notes)
