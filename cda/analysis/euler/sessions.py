"""A session's traders as a panel of households, and its assets' returns."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cda.analysis.capm.panel import Panel as PortfolioPanel
from cda.analysis.euler.panel import FEWEST_PERIODS
from cda.analysis.learning import session_path
from cda.errors import InputError, MissingDataError
from cda.session import Session

_EXAMPLE = (
    "For a long portfolio session: cda run bpz --set treatment=uncertainty --set bankruptcy=none "
    "--set periods=200 --out DIR"
)


class SessionData(NamedTuple):
    """A row a trader and period; and gross returns, indexed by period."""

    households: pd.DataFrame
    returns: pd.DataFrame
    risk_free: pd.Series | None


def session_data(session: Session, base: float = 0.0) -> SessionData:
    """Consumption is ``base`` plus the earnings table's consumption, or else its earnings."""
    if "earnings" not in session:
        raise MissingDataError(
            "This session has no 'earnings' table (period, trader, earnings), which the Euler "
            "equations need. Portfolio sessions and the scenario price-learning have one."
        )
    returns = _state_returns(session) if "payoffs" in session else _holding_returns(session)
    if (periods := len(np.unique(session.column("earnings", "period")))) <= FEWEST_PERIODS:
        raise InputError(
            f"The session has earnings in {periods} period(s), and the Euler equations need at "
            f"least {FEWEST_PERIODS + 1}. {_EXAMPLE if 'payoffs' in session else ''}".strip()
        )
    name = "consumption" if session.has("earnings", "consumption") else "earnings"
    level = session.column("earnings", name).astype(float)
    if (level + base <= 0).any():
        raise InputError(
            f"Traders' {name} go as low as {np.nanmin(level):g}, but power utility needs positive "
            f"levels. Add what they have outside the market, more than {-np.nanmin(level):g}, "
            "with --base (base= in Python)."
        )
    households = pd.DataFrame(
        {
            "period": session.column("earnings", "period"),
            "household": session.column("earnings", "trader"),
            "consumption": level + base,
        }
    )
    return SessionData(households, *returns)


def _holding_returns(session: Session) -> tuple[pd.DataFrame, pd.Series | None]:
    path = session_path(session)
    risk_free = (
        None if np.isnan(path.bond_return).all() else pd.Series(path.bond_return, path.period)
    )
    return pd.DataFrame({"stock": path.stock_return}, path.period), risk_free


def _state_returns(session: Session) -> tuple[pd.DataFrame, pd.Series]:
    """What each asset paid in the state drawn, over its last price.

    Until a riskless asset trades, the risk-free return is that of cash, 1.
    """
    if not session.has("periods", "state"):
        raise MissingDataError(
            "This session drew no states (its periods table has no 'state'), so earnings and "
            "returns bear no risk from which to estimate risk aversion. The Euler equations need "
            f"at least {FEWEST_PERIODS + 1} periods of the uncertainty treatment. {_EXAMPLE}"
        )
    market = PortfolioPanel.at_close(session)
    payoffs, periods = market.payoffs, market.periods
    states = session.periods.set_index("period")["state"].astype(str).reindex(periods)
    paid = pd.DataFrame(payoffs.matrix, payoffs.states, payoffs.assets).reindex(states)
    prices = pd.DataFrame(market.closing_prices, periods, payoffs.assets).ffill()
    returns = paid.set_axis(periods) / prices
    if never := prices.columns[payoffs.risky & prices.isna().all()].tolist():
        raise InputError(f"Asset {never[0]!r} was never traded, so it has no return.")
    return returns.loc[:, payoffs.risky], returns.loc[:, ~payoffs.risky].mean(axis=1).fillna(1.0)
