"""The columns that the two-sided market adds to ``summarize`` (Grazzini 2011, §3).

At a price p, a trader whose value is above p demands the whole units that her endowment of cash
buys, and one whose value is below p supplies her endowment of units. The equilibrium clears these.

Nobody is taken to trade more than a cap, which is 10,000 units and doubles whenever some trader's
net trade passes half of it. So endowments too large to bind count alike, and the equilibrium is
then the paper's: the median value, with as many traders above it as below.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cda.analysis.convergence import alpha_by_group
from cda.analysis.equilibrium import equilibria
from cda.analysis.periods import PeriodTrades, period_column
from cda.session import Session

_CAP = 10_000
_HALVINGS = 64


class _Traders(NamedTuple):
    value: np.ndarray
    cash: np.ndarray
    units: np.ndarray
    cap: float

    def binds(self) -> bool:
        return bool((self.units < self.cap).any() or (self.cash < self.cap * self.value).any())

    def demand(self, price: float) -> float:
        return np.minimum(self.cash[self.value > price] // price, self.cap).sum()

    def supply(self, price: float) -> float:
        return np.minimum(self.units[self.value < price], self.cap).sum()

    def clearing_prices(self) -> tuple[float, float]:
        """Where excess demand stops being positive, and where it turns negative."""
        ends = []
        for least in (1, 0):
            low, high = 0.0, self.value.max() * 1.01
            for _ in range(_HALVINGS):
                price = (low + high) / 2
                short = self.demand(price) - self.supply(price) >= least
                low, high = (price, high) if short else (low, price)
            ends.append(float(f"{high:.12g}"))
        cheapest = self.value[self.units > 0].min(initial=np.inf)
        possible = (np.minimum(self.value, self.cash) >= cheapest).any()
        return (ends[0], ends[1]) if possible else (np.nan, np.nan)


def _endowed(session: Session, periods: np.ndarray) -> list[_Traders]:
    """The traders of each period, with their first holdings; none if those are not recorded."""
    if not (session.has("holdings", "asset", "start") and session.has("values", "trader")):
        return []
    period, trader, asset, start = (
        session.column("holdings", name) for name in ("period", "trader", "asset", "start")
    )
    place, is_cash = np.searchsorted(periods, period), asset == "cash"
    who, names = pd.factorize(trader)
    held = np.full((2, len(periods), len(names)), np.nan)
    held[is_cash.astype(int), place, who] = start
    value = np.zeros(held.shape[1:])
    valued = pd.Index(names).get_indexer(session.column("values", "trader"))
    if np.isnan(held[:, 0]).any() or (valued < 0).any():
        return []
    when = np.searchsorted(periods, session.column("values", "period"))
    value[when, valued] = session.column("values", "value")
    moved = np.fmax.accumulate(np.fmax.reduce(np.abs(held[0] - held[0, 0]), axis=1))
    caps = _CAP * 2 ** np.ceil(np.log2(np.maximum(2 * moved / _CAP, 1)))
    found: list[_Traders] = []
    for row, cap in zip(value, caps, strict=True):
        same = found and cap == found[-1].cap and np.array_equal(row, found[-1].value)
        found.append(found[-1] if same else _Traders(row, held[1, 0], held[0, 0], cap))
    return found


def binding_curves(session: Session) -> tuple[np.ndarray, list[float], list[float]] | None:
    """Prices, with the demand and the supply at each, if the endowments bind at the start."""
    traders = _endowed(session, np.unique(session.column("values", "period")))[:1]
    if not traders or not (first := traders[0]).binds():
        return None
    prices = np.linspace(0.9 * first.value.min(), 1.05 * first.value.max(), 1001)[1:]
    return prices, [*map(first.demand, prices)], [*map(first.supply, prices)]


def statistics(session: Session, trades: PeriodTrades) -> dict[str, np.ndarray]:
    """The equilibrium and, where the orders are recorded, their α (the paper's figure 6)."""
    count = len(trades.periods)
    columns = {"equilibrium_price": period_column(session, "equilibrium_price", trades.periods)}
    if session.has("values", "period", "value"):
        place = np.tile(np.searchsorted(trades.periods, session.column("values", "period")), 2)
        value = np.tile(session.column("values", "value").astype(float), 2)
        found = equilibria(place, value, np.arange(len(value)) < len(value) // 2, count)
        ends, before, clearing = np.stack([found.low, found.high], axis=1), None, None
        for row, traders in enumerate(_endowed(session, trades.periods)):
            if traders is not before:
                before, clearing = traders, traders.binds() and traders.clearing_prices()
            ends[row] = clearing or ends[row]
        columns = {
            "equilibrium_price": ends.mean(axis=1),
            "equilibrium_low": ends[:, 0],
            "equilibrium_high": ends[:, 1],
            "median_value": found.price,
        }
    if session.has("orders", "period", "price"):
        price = session.column("orders", "price").astype(float, copy=False)
        seen = ~np.isnan(price)
        if session.has("orders", "status"):
            seen &= session.column("orders", "status") != "rejected"
        place = np.searchsorted(trades.periods, session.column("orders", "period")[seen])
        equilibrium = columns["equilibrium_price"][place]
        columns["order_alpha"] = alpha_by_group(place, price[seen], equilibrium, count)
    return columns
