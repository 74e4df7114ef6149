"""How near prices and holdings are to the CAPM's.

Each function takes a session and returns a table, or takes arrays and returns an array. Arrays
hold the risky assets alone: prices by (period,) asset, and holdings by (period,) trader, asset.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cda.analysis.capm import theory
from cda.analysis.capm.panel import CASH, Panel
from cda.analysis.capm.theory import Moments, is_positive_definite
from cda.checks import finite_array, float_array, repeated, semidefinite, shaped
from cda.errors import InputError
from cda.session import Session


def capm_prices(
    holdings: Session | ArrayLike,
    risk_aversion: ArrayLike | None = None,
    *,
    mean: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
) -> Any:
    """Equilibrium prices, μ − Δz⁰ / Σ(1/b_n) (eq. 4). Trade does not change z⁰, nor so these.

    A session gives a table of periods by assets.

    >>> capm_prices([[6], [2]], [0.001, 0.003], mean=[230], covariance=[[1000]])
    array([224.])
    """
    if isinstance(holdings, Session):
        refuse_beside_session(risk_aversion=risk_aversion, mean=mean, covariance=covariance)
        panel = Panel(holdings)
        return pd.DataFrame(panel.equilibrium_prices, _index(panel), panel.assets)
    held = holdings_array(holdings)
    moments = given_moments(mean, covariance, held.shape[-1])
    return theory.equilibrium_prices(held, risk_aversion_for(held, risk_aversion), moments)


def sharpe_gap(
    prices: Session | ArrayLike,
    market: ArrayLike | None = None,
    *,
    mean: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    numeraire: str = CASH,
) -> Any:
    """The market portfolio's Sharpe ratio less the highest there is: 0 under the CAPM, else less.

    A session gives a row a trade (``period``, ``time``, ``sharpe_gap``), at each asset's latest
    price. The riskless return is that of ``numeraire``: cash, or an asset such as ``"Notes"``.
    With arrays, ``market`` is the supply of each asset, in total or per head.
    """
    if isinstance(prices, Session):
        refuse_beside_session(market=market, mean=mean, covariance=covariance)
        panel = Panel(prices)
        gap = theory.sharpe_ratio_gap(
            panel.risky_prices(panel.running_prices, numeraire),
            theory.supply(panel.end)[panel.trades.place],
            invertible(panel.payoffs.moments),
        )
        return prices.trades.filter(["period", "time"]).assign(sharpe_gap=gap)
    refuse_numeraire(numeraire)
    price = with_gaps(prices, "prices", "asset")
    moments = invertible(given_moments(mean, covariance, price.shape[-1]))
    return theory.sharpe_ratio_gap(
        price, shaped(given(market, "market"), "market", price.shape[-1:]), moments
    )


def state_prices(prices: Session | ArrayLike, payoffs: ArrayLike | None = None) -> Any:
    """The price of a claim to 1 in each state. A negative one marks an arbitrage.

    A session gives a table of periods by states, at closing prices; cash stands in for a riskless
    asset that did not trade. With arrays, include the riskless asset, and give ``payoffs`` by
    state and asset. With more assets than states, the fit is by least squares.

    >>> state_prices([90, 100], [[0, 100], [200, 100]])
    array([0.55, 0.45])
    """
    if not isinstance(prices, Session):
        price = with_gaps(prices, "prices", "asset")
        matrix = finite_array(given(payoffs, "payoffs"), "payoffs", 2)
        return _solve_states(price, shaped(matrix, "payoffs", (len(matrix), price.shape[-1])))
    refuse_beside_session(payoffs=payoffs)
    panel = Panel.at_close(prices)
    known, closing = panel.payoffs, panel.closing_prices
    price, matrix = (
        np.where(np.isnan(closing) & ~known.risky, known.expected, closing),
        known.matrix,
    )
    if known.risky.all():
        price, matrix = (np.insert(part, 0, 1, axis=1) for part in (price, matrix))
    return pd.DataFrame(_solve_states(price, matrix), _index(panel), known.states)


def separation_distance(holdings: Session | ArrayLike, prices: ArrayLike | None = None) -> Any:
    """The share of risky wealth that must change assets for all to hold the market portfolio.

    It is 0 under portfolio separation. A session gives a series by period, at the close.

    >>> float(separation_distance([[1, 0], [0, 1]], [200, 200]))
    0.5
    """
    if isinstance(holdings, Session):
        refuse_beside_session(prices=prices)
        panel = Panel.at_close(holdings)
        share = theory.misplaced_share(panel.end, panel.risky_prices(panel.closing_prices))
        return pd.Series(share, _index(panel), name="separation_distance")
    held = holdings_array(holdings)
    return theory.misplaced_share(held, prices_for(held, prices))[()]


def allocative_efficiency(
    holdings: Session | ArrayLike,
    endowments: ArrayLike | None = None,
    risk_aversion: ArrayLike | None = None,
    *,
    covariance: ArrayLike | None = None,
) -> Any:
    """The gains from trade, by eq. 1, in percent of the most that divisible assets would allow.

    It is negative if trade did harm, and NaN if there was nothing to gain. A session gives a
    series by period.

    >>> float(allocative_efficiency([[3], [1]], [[4], [0]], 0.001, covariance=[[1000]]))
    75.0
    """
    if isinstance(holdings, Session):
        refuse_beside_session(
            endowments=endowments, risk_aversion=risk_aversion, covariance=covariance
        )
        panel = Panel.at_close(holdings)
        risk = panel.payoffs.moments.covariance
        gains = theory.efficiency(panel.start, panel.end, panel.risk_aversion, risk)
        return pd.Series(gains, _index(panel), name="efficiency")
    end, start = holdings_array(holdings), holdings_array(endowments, "endowments")
    if start.shape not in (end.shape, end.shape[-2:]):
        raise InputError(f"endowments have the shape {start.shape}, but holdings {end.shape}.")
    return theory.efficiency(
        np.where(np.isnan(end), np.nan, start),
        end,
        risk_aversion_for(end, risk_aversion),
        _covariance(covariance, end.shape[-1]),
    )[()]


def _solve_states(prices: np.ndarray, payoffs: np.ndarray) -> np.ndarray:
    if (rank := np.linalg.matrix_rank(payoffs)) < len(payoffs):
        raise InputError(
            f"State prices need complete markets, but these assets span only {rank} of the "
            f"{len(payoffs)} states."
        )
    return prices @ np.linalg.pinv(payoffs)


def _index(panel: Panel) -> pd.Index:
    return pd.Index(panel.periods, name="period")


def refuse_beside_session(**arguments: Any) -> None:
    """A session brings its own data, so arrays beside it would be ignored."""
    if extra := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"A session has its own data: leave out {', '.join(extra)}.")


def refuse_numeraire(numeraire: str) -> None:
    """Arrays hold no riskless asset that could be the numeraire."""
    if numeraire != CASH:
        raise InputError("numeraire applies to sessions. Multiply prices by the riskless return.")


def with_gaps(values: ArrayLike | None, name: str, axes: str) -> np.ndarray:
    """Numbers or NaN by ``axes``, such as "trader, asset", and perhaps by period before them."""
    array = float_array(given(values, name), name)
    if array.ndim - axes.count(",") not in (1, 2) or not array.size:
        raise InputError(
            f"{name} must have the shape ({axes}) or (period, {axes}), but has {array.shape}."
        )
    finite_array(np.where(np.isnan(array), 0, array), name, array.ndim)
    return array


def holdings_array(values: ArrayLike | None, name: str = "holdings") -> np.ndarray:
    """Holdings, in which a trader who is absent has NaN for every asset."""
    array = with_gaps(values, name, "trader, asset")
    missing = np.isnan(array)
    if (partly := missing & ~missing.all(axis=-1, keepdims=True)).any():
        raise InputError(
            f"{name}{np.argwhere(partly)[0].tolist()} is NaN, but not the trader's other assets. "
            "Give 0 for none, and NaN in every asset for a trader who is absent."
        )
    return array


def prices_for(holdings: np.ndarray, values: ArrayLike | None) -> np.ndarray:
    """A price for each period and asset of the holdings."""
    prices = with_gaps(values, "prices", "asset")
    if prices.shape != (shape := (*holdings.shape[:-2], holdings.shape[-1])):
        raise InputError(
            f"Holdings of shape {holdings.shape} need prices of shape {shape}, not {prices.shape}."
        )
    return prices


def risk_aversion_for(holdings: np.ndarray, values: ArrayLike | None) -> np.ndarray:
    """A b_n for each trader of the holdings; one number stands for all."""
    count = holdings.shape[-2]
    each = repeated(given(values, "risk_aversion"), "risk_aversion", count)
    array = shaped(each, "risk_aversion", (count,))
    if (array < 0).any():
        raise InputError(f"risk_aversion cannot be negative, but one is {array.min():g}.")
    return array


def given_moments(mean: ArrayLike | None, covariance: ArrayLike | None, count: int) -> Moments:
    """μ and Δ of ``count`` risky assets."""
    return Moments(shaped(given(mean, "mean"), "mean", (count,)), _covariance(covariance, count))


def _covariance(values: ArrayLike | None, count: int) -> np.ndarray:
    return semidefinite(given(values, "covariance"), "covariance", count)


def invertible(moments: Moments) -> Moments:
    """The same moments, if demands are defined: that takes Δ⁻¹."""
    if not is_positive_definite(moments.covariance):
        raise InputError(
            "The covariance of the risky payoffs is singular: some mix of these assets is "
            "riskless. Leave out the riskless or redundant asset."
        )
    return moments


def given(values: ArrayLike | None, name: str) -> ArrayLike:
    """An argument that only a session can do without."""
    if values is None:
        raise InputError(f"Without a session, {name} must be given.")
    return values
