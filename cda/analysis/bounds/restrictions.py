"""Tests of the bound: can fewer assets give it (IV.B), and does a model reach it (IV.C)?

Both use a GMM criterion in which some moment conditions are inequalities:

    J = min over θ and s ≥ 0 of  (g(θ) + s)′ V⁻¹ (g(θ) + s)

V is the covariance of g, and the slack s is zero for the equalities. J is referred to a χ² with a
degree of freedom for each restriction that binds, less the parameters. With equalities alone that
is Hansen's test.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cda.analysis.bounds.assets import Assets, positions
from cda.analysis.bounds.fit import (
    Estimate,
    Fit,
    bounded_least_squares,
    discount_factor,
    fit_proxy,
    sample,
)
from cda.analysis.bounds.market import Market, Payoffs, per_row, prepare
from cda.analysis.bounds.volatility import checked_mean, fit_at, is_riskless_price, why_inadmissible
from cda.analysis.moments import inverse, long_run_covariance
from cda.analysis.result import Display, keeps_warnings
from cda.checks import finite_array, repeated
from cda.errors import InputError, list_names, warn

# A moment without sampling error, such as a riskless payoff's, gets this share of the others'
# variance. That imposes it, as section IV.B asks.
_RIDGE = 1e-11
_MAX_STEPS = 100
_REJECTS = 1.645  # z at the 5% level
_CURVED = 0.1  # in standard errors of the shortfall


class Moments(NamedTuple):
    """``at(θ)`` gives g and its Jacobian. ``units`` is the size of each moment's terms."""

    at: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    inequality: np.ndarray
    units: np.ndarray


class Verdict(NamedTuple):
    """The minimiser, J, and its degrees of freedom."""

    theta: np.ndarray
    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        """The χ² tail; 1 if nothing binds."""
        if not self.df:
            return float(self.statistic < 1e-6)
        return float(scipy.special.chdtrc(self.df, self.statistic))


def minimise_criterion(moments: Moments, covariance: np.ndarray, start: np.ndarray) -> Verdict:
    """Gauss-Newton steps from ``start``. One is enough if g is linear."""
    scaled = covariance / np.outer(moments.units, moments.units)
    ridge = _RIDGE * max(np.diag(scaled).max(), 1e-9)
    roots, vectors = np.linalg.eigh(scaled)
    whiten = (vectors / np.sqrt(roots.clip(ridge))).T / moments.units
    slack = whiten[:, moments.inequality]

    def solve(errors: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, float]:
        matrix = np.hstack([whiten @ slope, slack])
        norms = np.linalg.norm(matrix, axis=0).clip(1e-300)
        floor = np.append(np.full(slope.shape[1], -np.inf), np.zeros(slack.shape[1]))
        found = bounded_least_squares(matrix / norms, -whiten @ errors, floor) / norms
        return found, float(np.sum((matrix @ found + whiten @ errors) ** 2))

    def criterion(theta: np.ndarray) -> float:
        errors, slope = moments.at(theta)
        return solve(errors, slope[:, :0])[1]

    theta, value = start, criterion(start)
    for _ in range(_MAX_STEPS):
        found, promised = solve(*moments.at(theta))
        if value - promised <= 1e-10 * value + 1e-20:
            break
        step = found[: len(theta)]
        for share in 0.5 ** np.arange(20):
            if (lower := criterion(theta + share * step)) < value * (1 - 1e-10):
                theta, value = theta + share * step, lower
                break
        else:
            break
    errors, slope = moments.at(theta)
    binds = ~moments.inequality
    binds[moments.inequality] = solve(errors, slope[:, :0])[0] == 0
    movable = (slope / moments.units[:, None])[binds]
    movable = movable / np.linalg.norm(movable, axis=0).clip(1e-300)
    noisy = vectors[binds][:, roots > ridge]
    df = _rank(np.hstack([noisy, movable])) - _rank(movable)
    return Verdict(theta, value if value > 1e-9 else 0.0, df)


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-7)) if matrix.size else 0


@dataclass(frozen=True, repr=False)
class SubsetTest(Estimate):
    """The GMM statistic (4.5), χ² with ``df`` degrees of freedom; ``mean`` is given or estimated.

    ``wald`` tests that the other assets' multipliers are zero, on the same degrees of freedom. It
    needs a given mean, a subset that is not empty and no frictions, and is otherwise NaN.
    """

    subset: list[str]
    mean: float
    statistic: float
    df: int
    p_value: float
    wald: float = np.nan
    wald_p_value: float = np.nan

    def _display(self) -> Display:
        facts = {
            "mean": self.mean,
            "chi-square": self.statistic,
            "degrees of freedom": self.df,
            "p-value": self.p_value,
        }
        if not np.isnan(self.wald):
            facts |= {"Wald statistic": self.wald, "Wald p-value": self.wald_p_value}
        if self.subset:
            title, null = (
                "Region-subset test",
                f"the bound needs only {list_names(self.subset, 20)}",
            )
        else:
            title, null = "Test of risk-neutral pricing", "a constant prices the assets"
        shown = {"null hypothesis": null, **facts, **self._sample_facts()}
        return Display(title, shown, {}, self.notes)


@keeps_warnings
def region_subset_test(
    payoffs: Payoffs,
    subset: Sequence[str | int] | str,
    mean: float | None = None,
    *,
    positive: bool = False,
    **market: Unpack[Market],
) -> SubsetTest:
    """Test (4.4): a discount factor made of ``subset`` and a constant prices all of the assets.

    Then the others do not raise the volatility bound: at ``mean``, or without it at some mean. The
    subset must trade without frictions. The other arguments are as for ``volatility_bound``.
    """
    assets = prepare(payoffs, positive, **market)
    chosen = positions(subset, assets.names, "subset")
    if len(chosen) == len(assets.names):
        raise InputError("The subset holds every asset. Leave out those that are to be tested.")
    if limited := [assets.names[i] for i in chosen if assets.constrained[i]]:
        raise InputError(
            f"The test is valid only if the subset trades freely, but {limited[0]!r} has a spread "
            "or cannot be sold short. Take it out of the subset, or drop its friction."
        )
    return _test(assets, chosen, mean, positive)


@keeps_warnings
def risk_neutrality_test(
    payoffs: Payoffs, mean: float | None = None, **market: Unpack[Market]
) -> SubsetTest:
    """Test that a constant discount factor prices the assets, so that the bound is zero.

    The constant is ``mean``, or else is estimated. The rest is as for ``volatility_bound``.
    """
    return _test(prepare(payoffs, False, **market), [], mean, False)


def _test(assets: Assets, chosen: list[int], mean: float | None, positive: bool) -> SubsetTest:
    _require_sampling_error(assets)
    mean = None if mean is None else checked_mean(mean)
    if mean is not None and is_riskless_price(assets, mean):
        mean = None
    if mean is None and not assets.price.any():
        raise InputError("Every price is zero, so nothing sets the scale of m. Give the mean.")
    basis = assets.x[:, chosen]
    if assets.replicate_unit(np.array(chosen, int)) is None:
        basis = np.column_stack([basis, np.ones(len(basis))])
    wald = np.nan
    if mean is None:
        verdict, mean = _at_some_mean(assets, basis, positive)
    elif not chosen:
        verdict = _constant(assets, mean)
    else:
        verdict, wald = _at_mean(assets, basis, chosen, mean, positive)
    return SubsetTest(
        subset=[assets.names[i] for i in chosen],
        mean=mean,
        statistic=verdict.statistic,
        df=verdict.df,
        p_value=verdict.p_value,
        wald=wald,
        wald_p_value=float(scipy.special.chdtrc(verdict.df, wald)),
        **sample(assets, positive),
    )


def _require_sampling_error(assets: Assets) -> None:
    if assets.known and not np.ptp(assets.q, axis=0).any():
        raise InputError(
            "With known probabilities and one set of prices there is no sampling error, and so "
            "nothing to test. Compare the bounds themselves."
        )
    if assets.periods < (needed := len(assets.x.T if assets.known else assets.names) + 2):
        raise InputError(
            f"The sample is too short: the test needs at least {needed} observations, and there "
            f"are {assets.periods}."
        )


def _pricing(assets: Assets, basis: np.ndarray, positive: bool) -> Moments:
    """E[x(f′θ)⁺ − q], which is at most zero where there is a short-sale constraint."""
    weighted = assets.x.T * assets.weights

    def at(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slope = weighted @ (basis * (basis @ theta > 0)[:, None] if positive else basis)
        return slope @ theta - assets.price, slope

    return Moments(at, assets.constrained, assets.norm(assets.x))


def _error_covariance(assets: Assets, m: np.ndarray) -> np.ndarray:
    return assets.covariance_of_mean(assets.pricing_errors(m))


def _constant(assets: Assets, mean: float) -> Verdict:
    """θ = v is imposed, so there is nothing to estimate."""
    if assets.riskless_price() is not None:
        raise InputError(why_inadmissible(assets, mean, False))
    m = np.full(len(assets.x), mean)
    errors = assets.pricing_errors(m).mean(axis=0)
    moments = _pricing(assets, m[:, None], False)._replace(
        at=lambda _: (errors, np.empty((len(errors), 0)))
    )
    return minimise_criterion(moments, _error_covariance(assets, m), np.empty(0))


def _at_some_mean(assets: Assets, basis: np.ndarray, positive: bool) -> tuple[Verdict, float]:
    """A free v meets the unit payoff's condition whatever θ is, so that condition drops out."""
    moments = _pricing(assets, basis, positive)
    theta = np.linalg.lstsq(basis, np.ones(len(basis)))[0]
    theta = minimise_criterion(moments, (assets.x.T * assets.weights) @ assets.x, theta).theta
    floor = 0 if positive else -np.inf
    covariance = _error_covariance(assets, (basis @ theta).clip(floor))
    verdict = minimise_criterion(moments, covariance, theta)
    return verdict, float(assets.weights @ (basis @ verdict.theta).clip(floor))


def _at_mean(
    assets: Assets, basis: np.ndarray, chosen: list[int], mean: float, positive: bool
) -> tuple[Verdict, float]:
    """V comes from the unrestricted fit, so without positivity GMM and Wald coincide."""
    if (fit := fit_at(assets, mean, positive)) is None:
        raise InputError(why_inadmissible(assets, mean, positive))
    start = np.linalg.lstsq(basis, fit.m)[0]
    moments = _pricing(fit.assets, basis, positive)
    verdict = minimise_criterion(moments, _error_covariance(fit.assets, fit.m), start)
    if assets.constrained.any() or np.isnan(fit.covariance).any():
        return verdict, np.nan
    others = np.setdiff1d(np.arange(len(assets.names)), chosen)
    weights = inverse(fit.covariance[np.ix_(others, others)])
    alpha = fit.alpha[others]
    return verdict, np.nan if weights is None else float(alpha @ weights @ alpha)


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
        title = "Test of a discount factor against the volatility bound"
        return Display(title, facts, {}, self._cautions())

    def _cautions(self) -> list[str]:
        return [self.reason, *self.notes] if self.reason else self.notes


@keeps_warnings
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
        warn(
            "The bound curves sharply over the range of the candidate's noisy mean, so this test "
            "seldom rejects, even a false model. Use its exact moments if they are known "
            "(moments= in Python), or its specification error."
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
        if (
            len(pair := finite_array(repeated(moments, "moments", 1), "moments")) != 2
            or pair[1] < 0
        ):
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
