"""The least standard deviation of a discount factor with a given mean (II.D)."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from cda.analysis.bounds.arbitrage import why_inadmissible
from cda.analysis.bounds.assets import UNIT, Assets
from cda.analysis.bounds.estimate import Estimate, cautions, multiplier_table, sample
from cda.analysis.bounds.fit import Fit, fit_family, fit_proxy, linear_family
from cda.analysis.bounds.market import Market, Payoffs, prepare
from cda.analysis.result import Display
from cda.checks import finite_array
from cda.errors import InputError


@dataclass(frozen=True, repr=False)
class VolatilityBound(Estimate):
    """σ(m) ≥ ``sigma`` at this ``mean``, with standard error ``se`` and small-sample ``bias``.

    The least volatile discount factor is m = −x′α, or its positive part, where x ends with a unit
    payoff. ``multipliers`` lists α, and ``covariance`` is its covariance in the same order.
    """

    mean: float
    sigma: float
    se: float
    bias: float
    multipliers: pd.DataFrame
    covariance: np.ndarray
    _m: np.ndarray

    @property
    def discount_factor(self) -> np.ndarray:
        """The m that attains the bound, a value for each row of the payoffs."""
        return self._m

    def _display(self) -> Display:
        facts = {
            "mean": self.mean,
            "sigma": self.sigma,
            "standard error": self.se,
            "bias": self.bias,
        }
        notes = cautions(self.sigma, self.se, self.bias) + self.notes
        return Display(
            "Volatility bound", facts | self._sample_facts(), {"": self.multipliers}, notes
        )


def volatility_bound(
    payoffs: Payoffs, mean: float | None = None, *, positive: bool = False, **market: Unpack[Market]
) -> VolatilityBound:
    """The least standard deviation of a discount factor that prices the assets, (2.17).

    ``payoffs`` is a session, or has a row a period and a column an asset: gross returns, unless
    ``prices`` are given. Without a ``mean``, it takes the one with the lowest bound, which is the
    price of the riskless payoff if the assets make one up. ``positive`` admits only m ≥ 0.

    ``market`` takes these keywords. Each value "by asset" is one number, one an asset (a list or a
    mapping), or a table with a row a period.

    - ``assets``: the assets to use, by name or position; by default, all.
    - ``prices``, by asset.
    - ``bids``, by asset: what a seller gets, while a buyer pays ``prices``.
    - ``spread``, by asset, in place of ``bids``: (ask − bid) / price, centred on the price.
    - ``no_short``: the assets that cannot be sold short, by name or position; True for all.
    - ``probabilities``: makes the rows of ``payoffs`` the states of a known distribution.
    - ``hac_lags``: lags in the Newey-West covariance; by default ⌊4 (T / 100)^(2/9)⌋.

    >>> payoffs = {"B": [160, 190, 250], "Note": [100, 100, 100]}
    >>> states = {"prices": [150, 90], "probabilities": [1 / 3] * 3}
    >>> bound = volatility_bound(payoffs, positive=True, **states)
    >>> round(bound.sigma**2, 6), bound.discount_factor.round(6)
    (0.78, array([2.1, 0.6, 0. ]))
    """
    assets = prepare(payoffs, positive, **market)
    if mean is None:
        return lowest_bound(assets, positive)
    mean = checked_mean(mean)
    if (bound := bound_at(assets, mean, positive)) is None:
        raise InputError(why_inadmissible(assets, mean, positive))
    return bound


def checked_mean(mean: float) -> float:
    """A hypothetical Em, as a float."""
    if abs(value := float(finite_array(mean, "mean", 0))) > 1e12:
        raise InputError(f"A mean of {value:g} is too large: it is the price of a sure unit.")
    return value


def is_riskless_price(assets: Assets, mean: float) -> bool:
    """Whether the assets themselves fix Em, at this value."""
    price = assets.riskless_price()
    return price is not None and abs(mean - price) <= 1e-9 * abs(price)


def fit_at(assets: Assets, mean: float, positive: bool) -> Fit | None:
    """σ is the distance from the constant ``mean`` to the discount factors with that mean.

    That is (2.17) without the cancellation: only the unit payoff's multiplier shifts, by the mean.
    """
    return fit_proxy(assets.with_unit(mean), np.full(len(assets.x), mean), positive)


def bound_at(assets: Assets, mean: float, positive: bool) -> VolatilityBound | None:
    """The bound at one mean; None if no discount factor has it."""
    if assets.riskless_price() is not None:
        return lowest_bound(assets, positive) if is_riskless_price(assets, mean) else None
    if (fit := fit_at(assets, mean, positive)) is None:
        return None
    alpha, covariance = fit.by_asset()
    alpha[-1] -= mean
    return _result(fit, mean, multiplier_table(fit.assets.names, alpha, covariance), covariance)


def lowest_bound(assets: Assets, positive: bool) -> VolatilityBound:
    """The least σ over all means: the minimum distance (IV.D) of the constant proxies.

    So the standard error allows for a mean that is itself estimated from the prices.
    """
    ones = np.ones((len(assets.x), 1))
    start = np.linalg.lstsq(assets.x, ones)[0].T @ assets.price
    best = fit_family(assets, linear_family(ones), start, positive)
    legs = assets.with_unit(0).legs
    legs[-1, -1] = -1  # the unit payoff's multiplier is minus the constant
    alpha, covariance = (
        legs @ np.append(best.fit.alpha, best.beta),
        legs @ best.fit.covariance @ legs.T,
    )
    table = multiplier_table([*assets.names, UNIT], alpha, covariance)
    return _result(best.fit, float(best.beta[0]), table, covariance)


def _result(fit: Fit, mean: float, table: pd.DataFrame, covariance: np.ndarray) -> VolatilityBound:
    fields = sample(fit.assets, fit.positive)
    return VolatilityBound(
        mean, fit.distance, fit.standard_error, fit.bias, table, covariance, fit.m, **fields
    )
