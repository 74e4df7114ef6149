"""The estimates from the named columns of a data file, or from a saved session."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cda.analysis.euler.estimators import chosen_factor, euler_gmm, panel_euler_gmm
from cda.analysis.euler.factors import USE_AGES
from cda.analysis.euler.fit import EulerResult
from cda.analysis.euler.panel import warn_of_a_gap
from cda.analysis.result import keeps_warnings
from cda.checks import refuse_options
from cda.errors import InputError, list_names, warn
from cda.readers.columns import column_name, find_column, label, numbers, require, source
from cda.readers.guessing import PANEL_NAMES, guess_column
from cda.readers.tables import read_table
from cda.session import is_saved, load


class Columns(NamedTuple):
    """Which columns hold what. The last three are looked for by their usual names."""

    returns: Sequence[str]
    risk_free: str | None
    instruments: Sequence[str]
    growth: str | None = None
    consumption: str | None = None
    period: str | None = None
    household: str | None = None
    age: str | None = None


@keeps_warnings
def estimate_from_file(
    path: Path,
    returns_file: Path | None,
    reading: dict[str, Any],
    names: Columns,
    for_panel: dict[str, Any],
    **options: Any,
) -> EulerResult:
    """Call the estimator that suits the data. ``for_panel`` are ``panel_euler_gmm``'s keywords."""
    for_panel = {name: value for name, value in for_panel.items() if value is not None}
    if is_saved(path):
        refuse_options("a session", **names._asdict(), returns_file=returns_file, **reading)
        return panel_euler_gmm(load(path), **options, **for_panel)
    table = read_table(path, **reading)
    if (names.growth is None) == (names.consumption is None) or not names.returns:
        raise InputError(
            "Name the columns: --returns, and either --growth or --consumption. The file has: "
            f"{list_names(table.columns, 30)}."
        )
    if not _is_panel(table, names):
        for_panel |= {"household": names.household, "age": names.age, "returns_file": returns_file}
        refuse_options("one series of growth or consumption", **for_panel)
        return euler_gmm(**_aggregate_arguments(table, names), **options)
    rates = table if returns_file is None else read_table(returns_file)
    factor = chosen_factor(for_panel.get("discount_factor"), for_panel.get("cohorts"))
    data = _panel_arguments(table, rates, names, with_ages=factor in USE_AGES)
    return panel_euler_gmm(**data, **options, **for_panel)


def _is_panel(table: pd.DataFrame, names: Columns) -> bool:
    """Whether the table has several rows of consumption a period."""
    if names.consumption is None:
        return False
    if names.household or names.age:
        return True
    period, household = (_found(table, names, role) for role in ("period", "household"))
    if (key := period or household) is None or table[key].is_unique:
        return False
    if household or (returns := find_column(table, names.returns[0])) is None:
        return True
    # One series may be dated by a year and a quarter, and then a return changes within the year.
    return bool(table.groupby(period)[returns].nunique().median() <= 1)


def _aggregate_arguments(table: pd.DataFrame, names: Columns) -> dict[str, Any]:
    """For ``euler_gmm``, from a row a period."""
    _require_oldest_first(table, _found(table, names, "period"))
    values = {name: _unbroken(table, name) for name in _rate_names(names)}
    if names.growth is not None:
        growth = _unbroken(table, names.growth)
    else:
        level = _positive(table, str(names.consumption), _unbroken(table, str(names.consumption)))
        growth = level / np.append(np.nan, level[:-1])
        if 10 * len(np.unique(values[names.returns[0]])) <= len(table):
            warn(
                f"{source(table)} was read as one series, but its returns repeat as in a panel. "
                "If it is one, name its columns with --period and --household."
            )
    return {"growth": growth, **_rates(pd.DataFrame(values), names)}


def _panel_arguments(
    table: pd.DataFrame, rates: pd.DataFrame, names: Columns, *, with_ages: bool
) -> dict[str, Any]:
    """For ``panel_euler_gmm``, from a row a household and period. ``rates`` may be ``table``."""
    households = pd.DataFrame({"period": _periods(table, names)})
    households["consumption"] = numbers(table, str(names.consumption), allow_missing=True)
    if household := _found(table, names, "household"):
        households["household"] = table[household]
    if (age := _found(table, names, "age")) and with_ages:
        households["age"] = numbers(table, age, allow_missing=True)
    periods, by_period = _periods(rates, names), {}
    for name in _rate_names(names):
        values = pd.Series(numbers(rates, name, allow_missing=True), rates.index)
        first = values.groupby(periods).transform("first")
        same = values.isna() | np.isclose(values, first, rtol=1e-9, atol=0)
        fault = "{} differs from an earlier row of that period, and must be the same for everyone"
        require(rates, column_name(rates, name), same.to_numpy(), fault)
        by_period[name] = values.groupby(periods).first()
    return {"consumption": households, **_rates(pd.DataFrame(by_period), names)}


def _found(table: pd.DataFrame, names: Columns, role: str) -> str | None:
    return guess_column(table, getattr(names, role), PANEL_NAMES[role])


def _periods(table: pd.DataFrame, names: Columns) -> pd.Series:
    if (name := _found(table, names, "period")) is None:
        raise InputError(f"{source(table)} has no column of periods. Name it with --period.")
    require(table, name, table[name].notna().to_numpy(), "the period is missing")
    return table[name]


def _rate_names(names: Columns) -> list[str]:
    if len(set(names.returns)) < len(names.returns):
        raise InputError("--returns names a column twice.")
    return [*names.returns, *filter(None, [names.risk_free]), *names.instruments]


def _rates(values: pd.DataFrame, names: Columns) -> dict[str, Any]:
    return {
        "returns": values[list(names.returns)],
        "risk_free": values[names.risk_free] if names.risk_free else None,
        "instruments": values[list(names.instruments)] if names.instruments else None,
    }


def _unbroken(table: pd.DataFrame, name: str) -> np.ndarray:
    """A column that may lack values at its start and its end, but not between."""
    values = numbers(table, name, allow_missing=True)
    there = ~np.isnan(values)
    inside = np.maximum.accumulate(there) & np.maximum.accumulate(there[::-1])[::-1]
    fault = "the value is missing inside the series. Fill it in, or cut the sample there"
    require(table, column_name(table, name), there | ~inside, fault)
    return values


def _positive(table: pd.DataFrame, name: str, values: np.ndarray) -> np.ndarray:
    require(table, column_name(table, name), ~(values <= 0), "{} is not a positive level")
    return values


def _require_oldest_first(table: pd.DataFrame, period: str | None) -> None:
    dates = pd.Series([]) if period is None else table[period].dropna()
    sortable = dates.dtype.kind in "ifM" or dates.astype(str).str.match(r"\d{4}").all()
    if sortable and dates.nunique() > 2 and dates.is_monotonic_decreasing:
        raise InputError(
            f"{source(table)} runs backwards, from {label(dates.iloc[0])} to "
            f"{label(dates.iloc[-1])}. Sort it with the oldest period first."
        )
    if dates.dtype.kind in "ifM" and dates.is_unique:
        in_order = (dates >= dates.cummax()).reindex(table.index, fill_value=True).to_numpy()
        require(table, str(period), in_order, "{} is out of order. Sort the file, oldest first")
    if sortable and dates.is_unique:
        warn_of_a_gap(pd.Index(dates))
