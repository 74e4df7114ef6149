"""The data that ``cda estimate bounds`` works on, from its options."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cda.analysis.bounds.market import session_payoffs
from cda.analysis.returns import gross_returns
from cda.cli.printing import note
from cda.errors import InputError
from cda.readers.columns import column_name, find_column, fold, locate, numbers, source
from cda.session import Session

_LABELS = {"date", "year", "quarter", "month", "week", "day", "period", "time", "t", "state"}
_ZERO_COST = {"mktrf", "smb", "hml", "rmw", "cma", "mom", "umd"}  # French's factors


@dataclass(frozen=True)
class Request:
    """The options that choose and describe the data, as they were typed."""

    returns: str | None
    net: bool
    percent: bool
    excess: str | None
    prices: str | None
    bids: str | None
    spread: list[str]
    no_short: str | None
    candidate: str | None
    factors: list[str]


@dataclass(frozen=True)
class Data:
    """``payoffs`` and ``market`` are the estimators' arguments. ``table`` has all the columns."""

    payoffs: pd.DataFrame | Session
    market: dict[str, Any]
    table: pd.DataFrame


def columns(table: pd.DataFrame, text: str | None) -> list[str]:
    """The table's own spelling of each name in a comma-separated list."""
    if text is None:
        return []
    if (whole := find_column(table, text)) is not None:
        return [whole]
    if not (names := [name.strip() for name in text.split(",") if name.strip()]):
        raise InputError(f"{text!r} names no column. Separate the names with commas.")
    return [column_name(table, name) for name in names]


def from_session(session: Session, request: Request, has_means: bool) -> Data:
    """A given mean prices the unit payoff, so it takes the place of the riskless asset."""
    for name in ("net", "percent", "excess", "prices", "bids", "candidate", "factors"):
        if getattr(request, name):
            raise InputError(f"--{name} applies to a table, and a session has its own data.")
    with warnings.catch_warnings(action="ignore"):  # the estimators read it again, and warn
        table = session_payoffs(session)
    table.attrs["source"] = "The session's table of payoffs"
    names = columns(table, request.returns) or list(table.columns)
    risky = [name for name in names if np.ptp(table[name]) > 1e-9 * table[name].abs().max()]
    if has_means and request.returns is None and 0 < len(risky) < len(names):
        left_out = ", ".join(name for name in names if name not in risky)
        note(f"--mean takes the place of the riskless asset, so {left_out} is left out.")
        names = risky
    return Data(session, {"assets": names, **_frictions(table, request)}, table)


def from_table(table: pd.DataFrame, request: Request) -> Data:
    """The complete rows of the columns that are named, with returns made gross."""
    excess, asks, bids = (columns(table, t) for t in (request.excess, request.prices, request.bids))
    models = [name for t in (request.candidate, *request.factors) for name in columns(table, t)]
    names = columns(table, request.returns) or _likely_returns(table, [*asks, *bids, *models])
    names += [name for name in excess if name not in names]
    table = _complete_rows(table, [*names, *asks, *bids, *models])
    market = _frictions(table, request)
    for option, quotes in (("prices", asks), ("bids", bids)):
        if quotes and len(quotes) != len(names):
            raise InputError(f"--{option} names {len(quotes)} column(s) for {len(names)} assets.")
        market |= {option: table[quotes].to_numpy()} if quotes else {}
    if not asks:
        market["prices"] = [float(name not in excess) for name in names]
        return Data(_payoffs(table[names], excess, request), market, table)
    if request.net or request.percent or excess:
        raise InputError("With --prices the columns are payoffs: drop --net, --percent, --excess.")
    return Data(table[names], market, table)


def _payoffs(written: pd.DataFrame, excess: list[str], request: Request) -> pd.DataFrame:
    """Gross returns, which cost 1, and differences of returns, which cost nothing."""
    free = written.columns.isin(excess)
    if likely := [name for name in written.columns[~free] if fold(name) in _ZERO_COST]:
        warnings.warn(
            f"{', '.join(likely)} may be differences of returns, which cost 0 and not 1. "
            "If so, name them in --excess.",
            stacklevel=2,
        )
    if request.net or request.percent:
        return gross_returns(written, net=request.net, percent=request.percent) - free
    gross_returns(written.loc[:, ~free])  # for its warning
    return written


def _frictions(table: pd.DataFrame, request: Request) -> dict[str, Any]:
    everything = request.no_short == "all" and find_column(table, "all") is None
    market: dict[str, Any] = {"no_short": everything or columns(table, request.no_short)}
    spreads: dict[str, float] = {}
    for item in request.spread:
        name, _, size = item.rpartition("=")
        try:
            share = float(size.removesuffix("%")) / (100 if size.endswith("%") else 1)
        except ValueError:
            raise InputError(f"--spread takes 0.01, 1% or COLS=0.01, but got {item!r}.") from None
        if not name and len(request.spread) > 1:
            raise InputError("Give one --spread for all assets, or several as COLS=SIZE.")
        spreads |= dict.fromkeys(columns(table, name or None), share)
        market["spread"] = spreads or share
    return market


def _likely_returns(table: pd.DataFrame, taken: list[str]) -> list[str]:
    """The columns of numbers, but for dates and counters."""
    names = []
    for name, column in table.items():
        if name in taken or fold(name) in _LABELS or column.dtype.kind in "Mmb":
            continue
        values = pd.to_numeric(column.dropna(), errors="coerce")
        counts = len(values) >= 10 and (np.diff(values) > 0).all()
        if values.notna().mean() > 0.1 and not counts:  # a stray text is then an error
            names.append(name)
    if not names:
        raise InputError(f"No column of {source(table)} looks like returns. Use --returns COLS.")
    others = [name for name in table.columns if name not in names and name not in taken]
    but = f" (not {_listed(others)})" if others else ""
    note(f"Using {len(names)} column(s) as returns: {_listed(names)}{but}. --returns picks others.")
    return names


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) <= 8 else [*names[:3], "...", names[-1]])


def _complete_rows(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    values = pd.DataFrame({name: numbers(table, name, allow_missing=True) for name in names})
    gaps = values.isna()
    if gaps.any(axis=None):
        row, column = np.argwhere(gaps)[0]
        warnings.warn(
            f"Left out {gaps.any(axis=1).sum():,} of {len(values):,} rows for a missing value. "
            f"The first is {locate(table, row, values.columns[column])}.",
            stacklevel=2,
        )
    if gaps.any(axis=1).all():
        raise InputError(f"No row of {source(table)} has a value in every column that is used.")
    values = values.dropna()
    values.attrs["source"] = f"The part of {source(table)} that is used"
    return values
