"""A session's payoffs and prices, as the bounds take them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from cda.analysis.bounds.assets import positions
from cda.analysis.capm.panel import Panel
from cda.analysis.learning import session_path
from cda.errors import InputError, MissingDataError
from cda.session import Session

MIN_RETURNS = 20


def session_payoffs(session: Session) -> pd.DataFrame:
    """A portfolio session's payoffs, a row a state; or a long-lived asset's returns by period."""
    if "payoffs" in session:
        known = Panel(session).payoffs
        return pd.DataFrame(known.matrix, columns=known.assets)[known.probability > 0]
    if not session.has("periods", "dividend"):
        raise MissingDataError(
            "The bounds need assets with payoffs, and this session has neither a payoffs table "
            "nor dividends. The scenarios bpz and price-learning have them."
        )
    path = session_path(session)
    returns = pd.DataFrame({"stock": path.stock_return, "bond": path.bond_return})
    returns = returns.dropna(axis="columns", how="all").dropna()
    if len(returns) < MIN_RETURNS:
        raise InputError(
            f"The session is too short: the bounds need at least {MIN_RETURNS + 1} periods from "
            f"the first trade on, for {MIN_RETURNS} returns, and it gives {len(returns)}."
        )
    return returns


def session_market(session: Session, names: list[str], with_spread: bool) -> dict[str, Any]:
    """The keywords that a portfolio session supplies for these assets, and any notes.

    Traders are told the distribution of payoffs, so only the prices are a sample: each period's
    last trade, with half of the closing spread on either side.
    """
    if "payoffs" not in session:
        return {}
    panel = Panel.at_close(session)
    chosen = [positions(name, panel.assets, "assets")[0] for name in names]
    prices = panel.closing_prices[:, chosen]
    for place in np.flatnonzero(np.isnan(prices).all(axis=0)):
        raise InputError(f"{names[place]!r} was never traded, so it has no price. Leave it out.")
    priced = ~np.isnan(prices).any(axis=1)
    if not priced.any():
        raise InputError("The session is too short: it needs 1 period in which every asset trades.")
    if not priced.all():
        left_out = f"{(~priced).sum()} of {len(priced)} periods"
        warnings.warn(f"Left out {left_out}, in which some asset did not trade.", stacklevel=4)
    probability = panel.payoffs.probability
    market: dict[str, Any] = {
        "prices": prices[priced],
        "probabilities": probability[probability > 0],
    }
    if with_spread:
        spreads, market["notes"] = _filled(closing_spreads(panel)[priced][:, chosen], names)
        market |= {"prices": prices[priced] + spreads / 2, "bids": prices[priced] - spreads / 2}
    return market


def closing_spreads(panel: Panel) -> np.ndarray:
    """The best ask less the best bid at the close, by period and asset; NaN without both."""
    shape, columns = (len(panel.periods), len(panel.assets)), ["period", "asset", "side", "price"]
    if not panel.session.has("orders", *columns, "status"):
        return np.full(shape, np.nan)
    orders = panel.session.orders
    standing = orders.loc[orders["status"] == "expired", columns].astype({"asset": str})
    bids, asks = (
        standing[standing["side"] == side].groupby(["period", "asset"])["price"]
        for side in ("buy", "sell")
    )
    cells = pd.MultiIndex.from_product([panel.periods, panel.assets])
    spreads = asks.min().reindex(cells) - bids.max().reindex(cells)
    return spreads.to_numpy(float).reshape(shape).clip(0)


def _filled(spreads: np.ndarray, names: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """A book that closed with an empty side takes the asset's mean spread, or 0 with a note."""
    table = pd.DataFrame(spreads, columns=names)
    never = ", ".join(name for name in names if table[name].isna().all())
    note = f"The session records no closing spread for {never}, so it is taken as 0."
    return table.fillna(table.mean()).fillna(0).to_numpy(), (note,) if never else ()
