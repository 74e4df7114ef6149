"""How news shows in orders and trades as a period goes on (Grazzini 2011, §5.1 and §6).

As in the paper, windows pool the periods: "minute 1" is the first minute of all of them.
``periods`` pools only some (the bubbles, say), and ``by_period`` pools none.
"""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
import scipy

from cda.analysis.equilibrium import alpha_by_group
from cda.analysis.insiders.tables import (
    chosen_periods,
    events,
    expectations,
    is_buy,
    period_starts,
    public_rows,
    require,
    sources,
)
from cda.analysis.periods import period_trades
from cda.analysis.summary import period_statistics
from cda.checks import check_omegas, check_type, finite_array, finite_number, positive
from cda.errors import InputError, MissingDataError
from cda.registry import profile_of
from cda.session import Session

_LABORATORY_DIVIDENDS = (200, 800)
_ABOVE_HIGHEST = 1.25
_MOST_ROWS = 2_000_000


def alpha_by_window(
    session: Session,
    window: float = 60,
    *,
    plausible: tuple[float, float] | Literal["auto"] | None = "auto",
    periods: Iterable[int] | None = None,
    by_period: bool = False,
) -> pd.DataFrame:
    """Smith's α of trades (``alpha``) and of orders (``order_alpha``) by window of seconds.

    Each price is measured against its own period's equilibrium. Orders priced outside
    ``plausible`` are left out, and counted as ``implausible``. On a dividend tree, "auto" runs
    from the lowest dividend to 1.25 times the highest, which is the paper's 200 to 1,000;
    elsewhere it keeps every order, as None does. Where periods only divide time, the
    windows run from the start of the session.
    """
    chosen, (low, high) = chosen_periods(session, periods), _plausible(session, plausible)
    equilibrium = period_statistics(session)["equilibrium_price"]
    if np.isnan(equilibrium).all():
        equilibrium = expectations(session, period_trades(session).periods).informed
    if np.isnan(equilibrium).all():
        raise MissingDataError(
            "Smith's alpha needs an equilibrium price: give the session's periods table a column "
            "equilibrium_price or informed_value."
        )
    known = period_trades(session).periods[equilibrium > 0]
    tables = ["trades", "orders"] if session.has("orders", "time", "price") else ["trades"]
    found = [_windows(session, name, window, np.intersect1d(chosen, known)) for name in tables]
    grid = _grid(found, window, {"period": chosen} if by_period else {})

    def alpha(rows: pd.DataFrame, weight: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        group, price = _groups(grid, rows), rows["price"].to_numpy(float)
        value = alpha_by_group(group, price, equilibrium[rows["place"]], len(grid), weight)
        return np.bincount(group, minlength=len(grid)), value

    table, trades = _frame(grid, window), found[0]
    units = trades["quantity"].to_numpy(float) if "quantity" in trades else None
    table["trades"], table["alpha"] = alpha(trades, units)
    for orders in found[1:]:
        kept = orders["price"].between(low, high)
        table["orders"], table["order_alpha"] = alpha(orders[kept], None)
        table["implausible"] = np.bincount(_groups(grid, orders[~kept]), minlength=len(grid))
    return table


def non_compatible_orders(
    session: Session,
    window: float = 60,
    *,
    periods: Iterable[int] | None = None,
    by_period: bool = False,
) -> pd.DataFrame:
    """Counts of orders, and of the signals among them, by window and ``source``.

    An order is ``non_compatible`` if it is a bid above the uninformed value (``up``) or an ask
    below it (``down``). It is ``right`` if it points to the informed value and ``wrong`` if it
    points away; in a period without insiders it is neither.
    """
    chosen = chosen_periods(session, periods)
    require(session, "periods", "uninformed_value")
    require(session, "orders", "side")
    orders = _with_sources(session, _windows(session, "orders", window, chosen))
    signal = signals(is_buy(orders), *orders[["price", "uninformed"]].to_numpy(float).T)
    agreement = signal * (orders["informed"] - orders["uninformed"]).to_numpy()
    levels = {"period": chosen} if by_period else {}
    grid = _grid([orders], window, levels, source=_sources_among(orders))
    counted = {
        "orders": np.ones(len(orders), bool),
        "non_compatible": signal != 0,
        "up": signal > 0,
        "down": signal < 0,
        "right": agreement > 0,
        "wrong": agreement < 0,
    }
    group = _groups(grid, orders)
    counts = {name: np.bincount(group[mask], minlength=len(grid)) for name, mask in counted.items()}
    return _frame(grid, window).assign(**counts)


def opening_margins(
    session: Session,
    seconds: float = 10,
    *,
    periods: Iterable[int] | None = None,
    by_period: bool = False,
) -> pd.DataFrame:
    """The mean ``margin`` of the orders in a period's first seconds, by ``source``.

    People's valuations are not observed, so the margin is |price − value| / value with the
    informed value for an insider, and the uninformed value for anyone else.
    """
    chosen = chosen_periods(session, periods)
    require(session, "periods", "uninformed_value", "informed_value")
    orders = events(session, "orders")
    early = (orders["elapsed"] < positive(seconds, "seconds")) & orders["period"].isin(chosen)
    orders = _with_sources(session, orders[early])
    value = orders["informed"].where(orders["source"] == "insider", orders["uninformed"])
    margin = (orders["price"] - value).abs() / value.where(value > 0)
    levels = ({"period": chosen} if by_period else {}) | {"source": _sources_among(orders)}
    grid = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    table = margin.groupby(_groups(grid, orders)).agg(["count", "mean", "sem"])
    count, mean, error = table.reindex(range(len(grid))).to_numpy(float).T
    return grid.to_frame(index=False).assign(
        orders=np.nan_to_num(count).astype(int), margin=mean, standard_error=error
    )


def _windows(session: Session, table: str, window: float, chosen: np.ndarray) -> pd.DataFrame:
    rows = events(session, table)
    elapsed = rows["elapsed"]
    if profile_of(session).continuous and len(rows):
        starts = period_starts(session, period_trades(session).periods)
        elapsed = elapsed + (starts - starts[0])[rows["place"]]
    number = np.minimum(elapsed // positive(window, "window"), _MOST_ROWS).astype(int) + 1
    return rows.assign(window=number)[rows["period"].isin(chosen)]


def _with_sources(session: Session, orders: pd.DataFrame) -> pd.DataFrame:
    expected = expectations(session, period_trades(session).periods)
    known = "trader" in orders
    return orders.assign(
        source=sources(session, orders["period"], orders["trader"]) if known else "unknown",
        uninformed=expected.uninformed[orders["place"]],
        informed=expected.informed[orders["place"]],
    )


def _sources_among(orders: pd.DataFrame) -> list[str]:
    unknown = orders["source"] == "unknown"
    known = [] if len(orders) and unknown.all() else ["insider", "uninformed"]
    return known + ["unknown"] * bool(unknown.any())


def _grid(
    tables: list[pd.DataFrame], window: float, outer: dict, **inner: list[str]
) -> pd.MultiIndex:
    """Every combination of the levels, so that an empty window has its row too."""
    count = max(rows["window"].to_numpy().max(initial=0) for rows in tables)
    levels = outer | {"window": range(1, count + 1)} | inner
    if np.prod([len(level) for level in levels.values()], dtype=float) > _MOST_ROWS:
        raise InputError(
            f"Windows of {window} seconds would give over {_MOST_ROWS:,} rows. Use longer ones."
        )
    return pd.MultiIndex.from_product(levels.values(), names=list(levels))


def _groups(grid: pd.MultiIndex, rows: pd.DataFrame) -> np.ndarray:
    return grid.get_indexer(pd.MultiIndex.from_frame(rows[list(grid.names)]))


def _frame(grid: pd.MultiIndex, window: float) -> pd.DataFrame:
    table = grid.to_frame(index=False)
    table.insert(grid.names.index("window") + 1, "start", (table["window"] - 1) * float(window))
    return table


def _plausible(session: Session, plausible: object) -> tuple[float, float]:
    if isinstance(plausible, str) and plausible == "auto":
        return _dividend_range(session)
    if plausible is None:
        return -np.inf, np.inf
    bounds = finite_array(plausible, "plausible")
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise InputError(f"plausible must be (lowest, highest), but is {plausible}.")
    return bounds[0], bounds[1]


def _dividend_range(session: Session) -> tuple[float, float]:
    """The scenario's dividends or, for people, the laboratory's if the values fit them."""
    if session.has("periods", "uninformed_value"):
        dividends = (session.scenario or {}).get("dividends", _LABORATORY_DIVIDENDS)
        lowest, highest = min(dividends), max(dividends)
        if session.periods["uninformed_value"].dropna().between(lowest, highest).all():
            return lowest, _ABOVE_HIGHEST * highest
    return -np.inf, np.inf


def signals(buys: np.ndarray, price: np.ndarray, value: np.ndarray | float) -> np.ndarray:
    """+1 for a bid above the value, −1 for an ask below it, and 0 for a compatible order."""
    return np.where(buys, 1 * (price > value), -1 * (price < value))


def bayesian_observer(
    data: Session | pd.DataFrame,
    *,
    omega_up: float = 0.4,
    omega_down: float = 0.1,
    uninformed_value: float | None = None,
) -> pd.DataFrame:
    """The beliefs of someone who watches the orders and never trades (Grazzini's figure 16).

    ``data`` is a session, or any order log: a table with ``side`` and ``price``. Orders arrive by
    ``time`` or, without it, as listed. The observer starts each period at even odds, and judges
    orders against that period's uninformed value, or against ``uninformed_value`` if it is given.
    The result has a row an order, with its ``signal``, the ``belief`` in "up" after it, and the
    ``expected_value`` that follows (NaN where the two possible informed values are not known).

    A bid above the value is a signal that the draw is "up", and an ask below it that it is "down".
    With ω_up = P(up signal | up) and ω_down = P(down signal | up), each signal moves the log odds
    of "up" by ±log(ω_up / ω_down) (eqs. 17 and 18). Log odds cannot stick at 0 or 1.

    >>> log = pd.DataFrame({"side": ["buy", "sell", "buy"], "price": [520, 530, 540]})
    >>> bayesian_observer(log, uninformed_value=500)["belief"].round(3).tolist()
    [0.8, 0.8, 0.941]
    """
    check_omegas(omega_up, omega_down)
    weight = math.log(omega_up / omega_down)
    session = _as_session(data)
    periods = period_trades(session).periods
    require(session, "orders", "side", "price")
    orders = _as_arrived(public_rows(session.orders))
    place = np.searchsorted(periods, orders["period"])
    expected = expectations(session, periods)
    if uninformed_value is not None:
        value = np.full(len(orders), finite_number(uninformed_value, "uninformed_value"))
    elif np.isnan(value := expected.uninformed[place]).any():
        raise InputError(
            "The observer needs the uninformed value of every period. Pass uninformed_value=, or "
            "give the session's periods table a column of that name."
        )
    signal = signals(is_buy(orders), finite_array(orders["price"], "price"), value)
    belief = scipy.special.expit(weight * pd.Series(signal).groupby(place).cumsum().to_numpy())
    step = np.where(expected.step > 0, expected.step, np.nan)[place]
    kept = [name for name in ("period", "time", "order", "side", "price") if name in orders]
    return orders[kept].assign(
        signal=signal, belief=belief, expected_value=value + step * (2 * belief - 1)
    )


def _as_arrived(orders: pd.DataFrame) -> pd.DataFrame:
    """By period and, where every order has one, by time: many exports list the newest first."""
    if orders["period"].isna().any():
        raise InputError("An order has no period. Give each its period, or drop the column.")
    timed = "time" in orders and orders["time"].dtype.kind in "iufmM"
    keys = ["period", "time"] if timed and orders["time"].notna().all() else ["period"]
    return orders.sort_values(keys, kind="stable", ignore_index=True)


def _as_session(data: Session | pd.DataFrame) -> Session:
    check_type(data, Session | pd.DataFrame, "a session, or a table of orders")
    if isinstance(data, Session):
        return data
    orders = data if "period" in data else data.assign(period=1)
    return Session({"orders": orders, "trades": {"price": np.empty(0)}})
