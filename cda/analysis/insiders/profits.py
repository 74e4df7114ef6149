"""What the insiders' news was worth.

Holding the endowment earns the dividend whatever one knows, so a trader's profit is counted
against that: each unit bought at p gains dividend − p, and each unit sold gains p − dividend.
The profits of a period sum to zero, but for any tax.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cda.analysis.insiders.tables import chosen_periods, expectations, require, sources
from cda.analysis.periods import finished_periods, period_column, period_trades
from cda.analysis.policy import prices_after_tax
from cda.errors import MissingDataError
from cda.session import Session


def insider_profits(
    session: Session, *, periods: Iterable[int] | None = None, by_period: bool = False
) -> pd.DataFrame:
    """Units ``bought`` and ``sold`` and the profit from trade, per trader and period, by source.

    ``profit`` values each unit at the dividend that it paid at the year's end, and
    ``expected_profit`` at the period's informed value, which leaves out the luck of later draws.
    Unless ``periods`` names them, only the periods with insiders count, if there are any.
    """
    chosen = chosen_periods(session := finished_periods(session), periods)
    require(session, "trades", "buyer", "seller")
    if not (session.has("values", "informed") or session.has("traders", "role")):
        raise MissingDataError(
            "Comparing profits needs to know who the insiders were: give the traders table a "
            "column role, or the values table a column informed."
        )
    if not session.has("periods", "dividend"):
        require(session, "periods", "informed_value")
    accounts = _accounts(session)
    accounts["source"] = sources(session, accounts["period"], accounts["trader"]).astype(str)
    with_insiders = accounts.loc[accounts["source"] == "insider", "period"]
    if periods is None and len(with_insiders) and not by_period:
        chosen = with_insiders.unique()
    groups = accounts[accounts["period"].isin(chosen)].groupby(["period"] * by_period + ["source"])
    table = groups[["bought", "sold", "profit", "expected_profit"]].mean()
    table.insert(0, "traders", groups.size() / groups["period"].nunique())
    return table.reset_index()


def _accounts(session: Session) -> pd.DataFrame:
    """A row for every trader in every period, whether or not she traded."""
    trades = period_trades(session)
    parties = [session.trades[party] for party in ("buyer", "seller")]
    listed = [session[t]["trader"] for t in ("traders", "values") if session.has(t, "trader")]
    traders = pd.Index(pd.concat([*listed, *parties]).dropna().unique())
    index = pd.MultiIndex.from_product([trades.periods, traders], names=["period", "trader"])

    def total(party: pd.Series, amount: np.ndarray) -> np.ndarray:
        trader = traders.get_indexer(party)
        row = trades.place * len(traders) + trader
        return np.bincount(row[trader >= 0], amount[trader >= 0], len(index))

    bought, sold = (total(party, trades.quantity) for party in parties)
    sides = zip(parties, prices_after_tax(session, trades), strict=True)
    paid, received = (total(party, trades.quantity * price) for party, price in sides)
    worth = {
        "profit": period_column(session, "dividend", trades.periods),
        "expected_profit": expectations(session, trades.periods).informed,
    }
    profits = {
        name: received - paid + (bought - sold) * np.repeat(value, len(traders))
        for name, value in worth.items()
    }
    return index.to_frame(index=False).assign(bought=bought, sold=sold, **profits)
