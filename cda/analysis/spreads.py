"""Spreads and depth, from a session's quotes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cda.analysis.equilibrium import mean_by_group
from cda.analysis.periods import period_column, period_trades
from cda.analysis.result import Display, Result, keeps_warnings
from cda.checks import check_session
from cda.errors import InputError, list_names, suggest, warn
from cda.session import Session
from cda.session.lifetimes import trade_times
from cda.session.quotes import quotes_table, standing

_ROWS_SHOWN = 30


@dataclass(frozen=True, repr=False)
class Liquidity(Result):
    """What ``liquidity`` returns.

    Attributes
    ----------
    asset : str
    observations : int
        The number of periods.
    overall : dict
        The measures over the whole session.
    periods : DataFrame
        The same, with one row per period.
    """

    asset: str
    observations: int
    overall: dict[str, float]
    periods: pd.DataFrame

    def _display(self) -> Display:
        notes = [
            "two_sided is the percentage of the time with a bid below an ask. The spreads are "
            "means over that time, and the depths over all the time. relative_spread is in percent."
        ]
        if len(self.periods) > _ROWS_SHOWN:
            notes.insert(0, f"The first {_ROWS_SHOWN} of {len(self.periods):,} periods are shown.")
        facts = {name.replace("_", " "): value for name, value in self.overall.items()}
        return Display(f"Liquidity: {self.asset}", facts, {"": self.periods[:_ROWS_SHOWN]}, notes)


@keeps_warnings
def liquidity(session: Session, *, asset: str | None = None) -> Liquidity:
    """The bid-ask spread and the depth of the book, by period and over the session.

    Each row of ``session.quotes`` is weighted by the time for which it stood.

    Parameters
    ----------
    session : Session
        One that has orders with their times.
    asset : str, optional
        It is needed only if there are several.

    Returns
    -------
    Liquidity
        ``two_sided`` is the percentage of the time at which there was a bid below an ask. Over that
        time, ``spread`` is the mean of the ask less the bid, and ``relative_spread`` that of the
        same as a percentage of their midpoint. ``bid_depth`` and ``ask_depth`` are the mean units
        at the best price, with an empty side counted as 0. ``effective_spread`` is twice the mean
        distance from a traded unit's price to the midpoint that stood just before.

    Examples
    --------
    >>> import cda
    >>> found = liquidity(cda.run("market-making", seed=1))
    >>> found.overall["two_sided"] > 90
    True
    """
    name, spells = quote_spells(session, asset)
    periods = period_trades(session).periods
    spread = (spells["ask"] - spells["bid"]).where(spells["mid"].notna())
    seconds = spells["end"] - spells["time"]
    if seconds[spells["bid"] >= spells["ask"]].sum() > 0:
        warn(
            "At times a bid was at or above an ask, as it is between the calls of a call market. "
            "Those times have no spread."
        )
    if not seconds[spread.notna()].sum():
        warn("There was never a bid below an ask, so there is no spread.")
    timed = {
        "two_sided": 100.0 * spread.notna(),
        "spread": spread,
        "relative_spread": 100 * spread / spells["mid"],
        "bid_depth": spells["bid_units"],
        "ask_depth": spells["ask_units"],
    }
    measures = {key: (spells["period"], value, seconds) for key, value in timed.items()}
    measures["effective_spread"] = _effective_spreads(session, name, spells)
    table, overall = {"period": periods}, {}
    for key, parts in measures.items():
        period, value, weight = (np.asarray(each, float)[np.isfinite(parts[1])] for each in parts)
        table[key] = mean_by_group(periods.searchsorted(period), value, len(periods), weight)
        overall[key] = mean_by_group(np.zeros(len(value), int), value, 1, weight).item()
    return Liquidity(name, len(periods), overall, pd.DataFrame(table))


def chosen_asset(table: pd.DataFrame, asset: str | None) -> tuple[str, pd.DataFrame]:
    """The name of the one asset, or of the one asked for, and its rows of a table."""
    if "asset" not in table or not len(table):
        return "good" if asset is None else str(asset), table
    names = [str(name) for name in table["asset"].unique()]
    if asset is None and len(names) > 1:
        raise InputError(
            f"This market has several assets: {list_names(names)}. Choose one with --asset "
            "(asset= in Python)."
        )
    if (name := names[0] if asset is None else str(asset)) not in names:
        raise InputError(f"There is no record of an asset {name!r}. {suggest(name, names)}")
    return name, table[table["asset"] == table["asset"].unique()[names.index(name)]]


def quote_spells(session: Session, asset: str | None) -> tuple[str, pd.DataFrame]:
    """An asset's quotes, each with its ``end`` and ``mid``, and with a row at each period's start.

    Without a calendar, a period runs from its first order to its last order or trade.
    """
    check_session(session)
    # People's quotes are built again, so that the assumptions are among this call's warnings.
    name, quotes = chosen_asset(
        session.quotes if session.scenario and "quotes" not in session else quotes_table(session),
        asset,
    )
    periods = period_trades(session).periods
    start, end = _calendar(session, periods)
    rows = pd.concat([pd.DataFrame({"period": periods, "time": start, "opens": 1.0}), quotes])
    rows = rows.dropna(subset="time").sort_values("period", kind="stable", ignore_index=True)
    shown = ["bid", "ask", "bid_units", "ask_units"]
    if session.scenario:  # its book may outlast a period
        source = pd.Series(rows.index).where(rows["opens"].isna()).ffill().fillna(0)
        rows[shown] = rows[shown].to_numpy()[source.to_numpy(int)]
    last = end[periods.searchsorted(rows["period"])]
    following = rows.groupby("period")["time"].shift(-1).to_numpy()
    return name, rows[["period", "time", *shown]].fillna({"bid_units": 0, "ask_units": 0}).assign(
        end=np.fmax(np.where(np.isnan(following), last, following), rows["time"]),
        mid=((rows["bid"] + rows["ask"]) / 2).where(rows["bid"] < rows["ask"]),
    )


def _calendar(session: Session, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start, end = (period_column(session, name, periods) for name in ("start", "end"))
    if session.scenario:
        return start, np.fmin(end, session.metadata.get("stopped_at", np.inf))
    for table, column in (("orders", "time"), ("orders", "closed"), ("trades", "time")):
        if session.has(table, column):
            rows = session[table]
            place = periods.searchsorted(rows.get("period", np.full(len(rows), periods[0])))
            np.fmin.at(start, place, rows[column].to_numpy(float))
            np.fmax.at(end, place, rows[column].to_numpy(float))
    return start, end


def _effective_spreads(session: Session, asset: str, spells: pd.DataFrame) -> tuple[Any, ...]:
    """Each trade's period, effective spread and units."""
    trades = session.trades.assign(time=trade_times(session))
    if "asset" in trades and session.has("orders", "asset"):
        trades = trades[trades["asset"].astype(str) == asset]
    period, units = (
        np.broadcast_to(trades.get(key, 1), len(trades)) for key in ("period", "quantity")
    )
    mid = standing(spells, "mid", period, trades["time"], before=True)
    return period, 2 * np.abs(trades["price"].to_numpy() - mid), units
