"""Is a model's discount factor volatile enough? (IV.C)"""

import warnings
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cda.analysis.bounds.arbitrage import why_inadmissible
from cda.analysis.bounds.assets import Assets
from cda.analysis.bounds.estimate import Estimate, sample
from cda.analysis.bounds.fit import Fit, fit_proxy
from cda.analysis.bounds.market import Market, Payoffs, per_row, prepare
from cda.analysis.bounds.restrictions import Moments, minimise_criterion
from cda.analysis.bounds.solver import discount_factor
from cda.analysis.bounds.volatility import checked_mean, fit_at
from cda.analysis.moments import long_run_covariance
from cda.analysis.result import Display
from cda.checks import finite_array
from cda.errors import InputError

_REJECTS = 1.645  # z at the 5% level
_CURVED = 0.1  # in standard errors of the shortfall


@dataclass(frozen=True, repr=False)
class DiscountFactorTest(Estimate):
    """The candidate's ``mean`` and ``sigma``, against the ``bound`` at that mean.

    ``shortfall`` is ξ = bound² − sigma², and the null hypothesis is ξ ≤ 0. ``statistic`` is
    ξ / ``se``, with a one-sided ``p_value``. ``gmm_statistic`` imposes ξ ≤ 0 in the estimation, and
    is NaN with frictions. ``reason`` says why the bound is infinite, if it is.
    """

    mean: float
    sigma: float
    bound: float = np.inf
    shortfall: float = np.inf
    se: float = np.nan
    statistic: float = np.nan
    p_value: float = np.nan
    gmm_statistic: float = np.nan
    gmm_p_value: float = np.nan
    reason: str | None = None

    def _display(self) -> Display:
        facts = {
            "candidate's mean": self.mean,
            "candidate's sigma": self.sigma,
            "bound at that mean": self.bound,
            "shortfall in variance": self.shortfall,
            "standard error": self.se,
            "z": self.statistic,
            "p-value (one-sided)": self.p_value,
            "GMM statistic": self.gmm_statistic,
            "GMM p-value": self.gmm_p_value,
            **self._sample_facts(),
        }
        notes = [self.reason, *self.notes] if self.reason else self.notes
        return Display("Test of a discount factor against the volatility bound", facts, {}, notes)


def discount_factor_test(
    payoffs: Payoffs,
    candidate: ArrayLike | None = None,
    *,
    simulated: ArrayLike | None = None,
    moments: tuple[float, float] | None = None,
    positive: bool = False,
    **market: Unpack[Market],
) -> DiscountFactorTest:
    """Test (4.8) or (4.9): a model's discount factor lies in the feasible region.

    Give the model in one of three ways: ``candidate``, observed with the payoffs row by row;
    ``simulated``, a series of any length drawn apart from them; or ``moments``, its exact mean and
    standard deviation. The other arguments are as for ``volatility_bound``.
    """
    if sum(part is not None for part in (candidate, simulated, moments)) != 1:
        raise InputError("Give exactly one of candidate, simulated and moments.")
    assets = prepare(payoffs, positive, **market)
    powers, simulation_error = _powers(assets, candidate, simulated, moments)
    mean, second = powers.mean(axis=0).tolist()
    sigma = float(np.sqrt(max(second - mean**2, 0)))
    fit = fit_proxy(assets.with_unit(powers[:, 0]), np.zeros(len(assets.x)), positive)
    if fit is None:  # footnote 7
        reason = why_inadmissible(assets, mean, positive)
        if assets.riskless_price() is not None:
            reason += (
                " Sampling error alone can cause that: test without the riskless asset, by naming "
                "the others in assets= (--returns in the shell)."
            )
        return DiscountFactorTest(mean, sigma, reason=reason, **sample(assets, positive))
    bound = float(assets.norm(fit.m - mean))
    shortfall, covariance = bound**2 - sigma**2, _covariance(fit, powers[:, 1], simulation_error)
    loadings = np.append(fit.alpha, 1)  # (4.6) and (4.7) are this sum of the moments
    se = float(np.sqrt((loadings @ covariance @ loadings).clip(0)))
    statistic = shortfall / se if se > 1e-10 * second else np.nan
    regular = not assets.constrained.any() and not np.isnan(statistic)
    gmm = _gmm_statistic(fit, second, covariance) if regular else np.nan
    noise = assets.standard_error(powers[:, 0]) + np.sqrt(simulation_error[0, 0])
    if statistic < _REJECTS and _bend(assets, fit, noise) > _CURVED * se:
        warnings.warn(
            "The bound curves sharply over the range of the candidate's noisy mean, so this test "
            "seldom rejects, even a false model. Use its exact moments if they are known "
            "(moments= in Python), or its specification error.",
            stacklevel=2,
        )
    return DiscountFactorTest(
        *(mean, sigma, bound, shortfall, se, statistic),
        p_value=float(scipy.special.ndtr(-statistic)),
        gmm_statistic=gmm,
        gmm_p_value=1.0 if gmm == 0 else float(scipy.special.chdtrc(1, gmm) / 2),
        **sample(assets, positive),
    )


def _bend(assets: Assets, fit: Fit, error: float) -> float:
    """What this standard error in Em adds to bound² on average. The paper's limit omits it."""
    mean = fit.assets.price[-1]
    sides = [fit_at(assets, mean + shift, fit.positive) for shift in (-error, error)]
    squares = [np.inf if side is None else side.distance**2 for side in sides]
    return float(np.mean(squares) - assets.norm(fit.m - mean) ** 2)


def _powers(
    assets: Assets,
    candidate: ArrayLike | None,
    simulated: ArrayLike | None,
    moments: ArrayLike | None,
) -> tuple[np.ndarray, np.ndarray]:
    """m and m², a row a period, and the covariance that simulation adds to their means."""
    error = np.zeros((2, 2))
    if candidate is not None:
        m = per_row(candidate, assets, "candidate")
        return assets.by_period(np.column_stack([m, m**2])), error
    if simulated is not None:
        if len(m := finite_array(simulated, "simulated")) < 2:
            raise InputError("simulated needs at least 2 values.")
        draws = np.column_stack([m, m**2])
        means, error = draws.mean(axis=0), long_run_covariance(draws) / len(m)
    else:
        if len(pair := finite_array(np.atleast_1d(moments), "moments")) != 2 or pair[1] < 0:  # type: ignore[arg-type]
            raise InputError(
                "moments must be a mean and a standard deviation, such as (0.99, 0.2)."
            )
        means = np.array([checked_mean(pair[0]), pair @ pair])
    return np.tile(means, (assets.periods, 1)), error


def _covariance(fit: Fit, squares: np.ndarray, simulation_error: np.ndarray) -> np.ndarray:
    """Of the moments x(−x′α)⁺ − q, (4.10), and −α′q − m².

    Given the first, the last equals (4.11), and is linear in α.
    """
    last = -fit.assets.q @ fit.alpha - squares
    covariance = fit.assets.covariance_of_mean(
        np.column_stack([fit.assets.pricing_errors(fit.m), last])
    )
    exposure = np.array([[1, 0], [fit.alpha[-1], 1]])
    covariance[-2:, -2:] += exposure @ simulation_error @ exposure.T
    return covariance


def _gmm_statistic(fit: Fit, second: float, covariance: np.ndarray) -> float:
    """The least GMM criterion with ξ ≤ 0; at ξ = 0 it is half 0 and half χ²₁."""
    assets = fit.assets
    weighted = assets.x.T * assets.weights

    def at(alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        m = discount_factor(assets.x, fit.y, alpha, fit.positive)
        slope = weighted @ (assets.x * (m > 0)[:, None] if fit.positive else assets.x)
        errors = np.append(weighted @ m - assets.price, -assets.price @ alpha - second)
        return errors, -np.vstack([slope, assets.price])

    inequality = np.append(assets.constrained, True)
    units = np.append(assets.norm(assets.x), np.sqrt(second) or 1.0)
    return minimise_criterion(Moments(at, inequality, units), covariance, fit.alpha).statistic
