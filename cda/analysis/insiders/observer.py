"""Bayesian learning from non-compatible orders (Grazzini 2011, §6.2).

A bid above one's own valuation is a signal that the draw is "up", and an ask below it that it is
"down". With ω_up = P(up signal | up) and ω_down = P(down signal | up), the belief p in "up" becomes

    ω_up·p / (ω_up·p + ω_down·(1 − p))      after an up signal (eq. 17)
    ω_down·p / (ω_down·p + ω_up·(1 − p))    after a down signal (eq. 18).

So each signal moves the log odds by ±log(ω_up / ω_down). Beliefs are held as log odds, which
cannot stick at 0 or 1.
"""

import math

import numpy as np
import pandas as pd
import scipy

from cda.analysis.insiders.tables import expectations, is_buy, public_rows, require
from cda.analysis.periods import period_trades
from cda.checks import check_omegas, finite_array
from cda.errors import InputError
from cda.session import Session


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
        value = np.full(len(orders), finite_array(uninformed_value, "uninformed_value", ndim=0))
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
    if not isinstance(data, pd.DataFrame):
        return data
    orders = data if "period" in data else data.assign(period=1)
    return Session({"orders": orders, "trades": {"price": np.empty(0)}})
