"""Gross returns, from the way users write them (net or in percent) or from a session's prices."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cda.analysis.periods import PeriodTrades, finished_periods, period_column, period_trades
from cda.checks import float_array
from cda.errors import InputError, MissingDataError, warn
from cda.registry import profile_of
from cda.session import Session

_FORMS = {
    "gross": "gross returns (1.05 for a gain of 5%)",
    "net": "net returns (0.05 for a gain of 5%)",
    "percent": "percentages (5 for a gain of 5%)",
    "index": "gross returns in percent (105 for a gain of 5%)",
}
_REMEDIES = {
    "gross": "leave out --net and --percent (net= and percent= in Python)",
    "net": "use --net (net=True in Python)",
    "percent": "use --percent (percent=True in Python)",
    "index": "subtract 100 and use --percent (percent=True in Python)",
}
_MISSING_CODES = (-99.99, -999.0)


def gross_returns(
    returns: ArrayLike, *, net: bool = False, percent: bool = False, name: str = "returns"
) -> Any:
    """Gross returns, with a warning if the numbers do not look as they were said to be written.

    A gain of 5% is 1.05 by default, 0.05 with ``net`` and 5 with ``percent`` (with or without
    ``net``). A DataFrame or Series keeps its labels, anything else becomes an array, and missing
    values stay missing. Convert all of a model's returns in one call: a steady bill rate in percent
    can be told from the other forms only by the company it keeps.

    >>> gross_returns([5.0, -2.0], percent=True)
    array([1.05, 0.98])
    """
    values: Any = float_array(returns, name)
    if isinstance(returns, pd.DataFrame | pd.Series):
        values = returns.astype(float)
    if values.ndim not in (1, 2):
        raise InputError(f"{name} must be a series or a table, but has shape {values.shape}.")
    declared = "percent" if percent else "net" if net else "gross"
    if doubt := _doubt(pd.DataFrame(values), declared, name):
        warn(doubt)
    return 1 + values / 100 if percent else 1 + values if net else values


def _doubt(table: pd.DataFrame, declared: str, name: str) -> str | None:
    for code in _MISSING_CODES:
        if (table == code).any(axis=None):
            return f"The {name} hold {code:g}, which often marks a missing value. Blank it out."
    looks = [(label, form) for label, column in table.items() if (form := _looks(column))]
    forms = [form for _, form in looks]
    if "percent" in forms:  # small percentages, such as bill rates, pass for either other form
        likely = "percent"
    else:
        likely = next((form for form in forms if form != declared), declared)
    if likely == declared:
        return None
    label = next(label for label, form in looks if form == likely)
    where = f" in {label!r}" if isinstance(label, str) else ""
    remedy = "write every column the same way" if declared in forms else _REMEDIES[likely]
    if likely == "percent":
        remedy = _REMEDIES[likely]
    return (
        f"The {name}{where} look like {_FORMS[likely]}, but were read as {_FORMS[declared]}. "
        f"If that is a mistake, {remedy}."
    )


def _looks(column: pd.Series) -> str | None:
    """The form that a column of returns most resembles, if any."""
    values = column.to_numpy()[np.isfinite(column.to_numpy())]
    if not values.size:
        return None
    lowest, median = values.min(), np.median(values)
    if lowest >= 0 and 70 < median < 150:
        return "index"
    if lowest < -1 or median > 3 or _wanders(values):
        return "percent"
    if lowest >= 0 and median > 0.5:
        return "gross"
    return "net" if abs(median) <= 0.5 and np.quantile(np.abs(values), 0.9) < 1 else None


def _wanders(values: np.ndarray) -> bool:
    """Whether it drifts slowly over a range that only an interest rate in percent would cover."""
    if len(values) < 20 or not 0.1 < values.mean() < 4 * values.std():
        return False
    return bool(np.mean(np.diff(values) ** 2) < 0.5 * values.var())  # autocorrelation over 0.75


class SessionPath(NamedTuple):
    """Returns and growth are gross, from the close of the period before, and NaN in the first.

    A period without a trade (``traded`` is false) keeps the last price. ``bond_return`` is NaN
    throughout where the session records no interest.
    """

    period: np.ndarray
    price: np.ndarray
    dividend: np.ndarray
    stock_return: np.ndarray
    bond_return: np.ndarray
    traded: np.ndarray


def closing_prices(trades: PeriodTrades) -> np.ndarray:
    """The price of each period's last trade; NaN without one."""
    last = np.full(len(trades.periods), -1)
    np.maximum.at(last, trades.place, np.arange(len(trades.place)))
    return np.append(trades.price, np.nan)[last]


def session_path(session: Session) -> SessionPath:
    """The path of a session's one asset, from its first trade on.

    The stock's return is (P_t + D_t) / P_{t−1}, with D_t from the periods table's ``dividend``.
    """
    trades = period_trades(session := finished_periods(session))
    require_dividends(session)
    if not len(trades.price):
        raise InputError("This session has no trades, and so no prices.")
    if profile_of(session).final_dividend:
        warn(
            "This asset's dividend is its final payoff, but the returns treat it as a stock that "
            "lives on. They are not what its holders earned."
        )
    closing = closing_prices(trades)
    traded = ~np.isnan(closing)
    kept = slice(traded.argmax(), None)
    price = closing[np.maximum.accumulate(np.where(traded, np.arange(len(traded)), 0))][kept]
    dividend, interest = (
        period_column(session, name, trades.periods)[kept] for name in ("dividend", "interest_rate")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return SessionPath(
            period=trades.periods[kept],
            price=price,
            dividend=dividend,
            stock_return=(price + dividend) / _lagged(price),
            bond_return=1 + _lagged(interest),
            traded=traded[kept],
        )


def _lagged(values: np.ndarray) -> np.ndarray:
    return np.append(np.nan, values[:-1])


def require_dividends(session: Session) -> None:
    """Refuse a session unless it trades one asset and records its dividends."""
    if not session.has("periods", "dividend"):
        raise MissingDataError(
            "This session records no dividends: its periods table needs a 'dividend' column. "
            "The scenario price-learning has one."
        )
    if session.has("trades", "asset") and len(set(session.column("trades", "asset"))) > 1:
        raise InputError("This session trades several assets, but records one dividend a period.")
