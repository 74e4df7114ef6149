"""A session in a row a period."""

import importlib

import numpy as np
import pandas as pd

from cda.analysis.convergence import alpha_by_group, mean_by_group
from cda.analysis.periods import PeriodTrades, period_column, period_trades, unfinished_mark
from cda.analysis.surplus import has_schedules, surplus_statistics
from cda.session import Session

# Each of these modules has ``statistics(session, trades) -> {column: array}``, an entry a period.
# Its columns replace the common ones of the same name; α follows from its ``equilibrium_price``.
_DESIGN_STATISTICS = {
    "two-sided": "cda.analysis.two_sided",
    "dividend-tree": "cda.analysis.insiders.summary",
    "portfolio": "cda.analysis.capm.summary",
    "long-lived-asset": "cda.analysis.learning.summary",
}
_NEEDS = {
    "alpha": ("α", "a trade or an equilibrium"),
    "efficiency": ("efficiency", "values, or any surplus to gain"),
}


def summarize(session: Session) -> pd.DataFrame:
    """A row a period: trades, volume, mean price, equilibrium price, α, efficiency, and more.

    α and efficiency are in percent. The mean price and α weigh each trade by its units. A period
    in which surplus was possible and nobody traded is 0% efficient. What cannot be known (α
    without a trade or an equilibrium, efficiency without values) is NaN. Each design adds columns
    of its own, and a session that was stopped midway adds ``unfinished``.
    """
    return pd.DataFrame(period_statistics(session))


def period_statistics(session: Session) -> dict[str, np.ndarray]:
    """``summarize`` as plain arrays."""
    trades = period_trades(session)
    count = len(trades.periods)
    own = _design_statistics(session, trades)
    given = period_column(session, "equilibrium_price", trades.periods)
    equilibrium_price = own.pop("equilibrium_price", given)
    if session.scenario is None:  # the experimenter's own figure overrules one that we infer
        equilibrium_price = np.where(np.isnan(given), equilibrium_price, given)
    price = np.full_like(trades.price, np.nan) if _has_several_assets(session) else trades.price
    volume = np.bincount(trades.place, trades.quantity, count)
    return {
        "period": trades.periods,
        "trades": np.bincount(trades.place, minlength=count),
        "volume": volume.astype(int) if trades.quantity.dtype.kind in "iu" else volume,
        "mean_price": mean_by_group(trades.place, price, count, trades.quantity),
        "equilibrium_price": equilibrium_price,
        "alpha": alpha_by_group(
            trades.place, price, equilibrium_price[trades.place], count, trades.quantity
        ),
        "efficiency": np.full(count, np.nan),
        **own,
        **unfinished_mark(session, trades.periods),
    }


def _design_statistics(session: Session, trades: PeriodTrades) -> dict[str, np.ndarray]:
    if session.design in _DESIGN_STATISTICS:
        module = importlib.import_module(_DESIGN_STATISTICS[session.design])
        return module.statistics(session, trades)
    return surplus_statistics(session, trades) if has_schedules(session) else {}


def _has_several_assets(session: Session) -> bool:
    """Prices of different assets have no common mean."""
    if not session.has("trades", "asset"):
        return False
    asset = session.column("trades", "asset")
    return bool((asset != asset[:1]).any())


def left_out(table: pd.DataFrame) -> list[str]:
    """Sentences on how many of these periods the means of α and efficiency leave out."""
    notes = []
    for key, (name, lacks) in _NEEDS.items():
        if 0 < (count := table[key].isna().sum()) < len(table):
            share = f"{count:,} of {len(table):,} periods"
            notes.append(f"Means of {name} leave out {share}, which lack {lacks}.")
    return notes
