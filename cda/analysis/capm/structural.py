"""The structural GMM test of prices and holdings together (section 3).

In each period, h = b^N·z̄ − Δ⁻¹(μ − p) (eq. 17), where z̄ is the mean holding. The estimate of b^N
minimises N·h′A⁻¹h (eq. 18), and the minimum is χ² on J − 1 degrees of freedom.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cda.analysis.capm import checks, theory
from cda.analysis.capm.panel import CASH, Panel
from cda.analysis.capm.weighting import eigenvector, least_squares
from cda.analysis.result import Display, Result
from cda.errors import InputError, suggest
from cda.session import Session

WEIGHTINGS = ("least-squares", "eigenvector")

_FEW_TRADERS = 15  # with fewer, a test at the 5% level rejects a true model 8-25% of the time
_FORMATS = {"risk_aversion": ".3e", "se": ".2e", "chi2": ".2f", "p_value": ".4f"}
_FLAGS = {
    "no closing price": "an asset did not trade",
    "too few traders": "the test needs more traders than risky assets",
    "no supply": "holdings sum to zero, so prices say nothing of risk aversion",
    "not positive definite": "the weighting matrix is not positive definite",
}


@dataclass(frozen=True, repr=False)
class CapmTest(Result):
    """``periods`` has ``period``, ``traders``, ``risk_aversion`` (b^N), ``se``, ``chi2``,
    ``p_value`` and ``flag``, which says why a period has no result."""

    weighting: str
    price_noise: float
    degrees_of_freedom: int
    periods: pd.DataFrame

    def _display(self) -> Display:
        facts = {
            "weighting": self.weighting,
            "price noise (s.d.)": self.price_noise,
            "degrees of freedom": self.degrees_of_freedom,
        }
        table = self.periods.copy()
        for name, form in _FORMATS.items():
            table[name] = [f"{value:{form}}" if value == value else None for value in table[name]]
        if table["flag"].isna().all():
            table = table.drop(columns="flag")
        notes = [
            "risk_aversion is b^N, the harmonic mean of the traders' risk aversions. A small "
            "p_value says that closing prices are further from the CAPM than the scatter in "
            "holdings and the price noise explain. se is too small if errors in holdings persist."
        ]
        if (self.periods["p_value"].notna() & (self.periods["traders"] < _FEW_TRADERS)).any():
            notes.append(f"With fewer than {_FEW_TRADERS} traders the test rejects too often.")
        if not self.degrees_of_freedom:
            notes.append("With one risky asset b^N fits any price, so there is nothing to test.")
        return Display("Structural GMM test of the CAPM", facts, {"": table}, notes)


class _Sample(NamedTuple):
    periods: np.ndarray
    holdings: np.ndarray
    prices: np.ndarray
    moments: theory.Moments
    price_moves: np.ndarray  # the rows whose covariance stands for cov(p) in eq. 28
    tick: float = 0.0


def capm_test(
    holdings: Session | ArrayLike,
    prices: ArrayLike | None = None,
    *,
    mean: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
    weighting: str = "least-squares",
    price_covariance: ArrayLike | None = None,
    price_noise: float | None = None,
    numeraire: str = CASH,
) -> CapmTest:
    """Estimate the market's risk aversion b^N and test the CAPM, period by period.

    Give a session, or the risky assets' closing ``holdings`` (period, trader, asset; NaN for a
    trader who has left), closing ``prices`` (period, asset) and payoff ``mean`` and ``covariance``.

    ``weighting`` is ``"least-squares"``, or the paper's ``"eigenvector"``, which does not hold
    its size. That one needs cov(p): ``price_covariance`` if given, or else the covariance of
    all of a session's price changes, or of the array of prices.

    The paper takes closing prices to clear the market exactly. ``price_noise`` allows each an
    independent error with this standard deviation. By default it is 0 for arrays and, for a
    session, tick/√6: that of a price rounded at random to one of the two ticks around it.
    ``numeraire`` names a session's riskless asset whose return replaces that of cash.
    """
    if weighting not in WEIGHTINGS:
        raise InputError(f"Unknown weighting {weighting!r}. {suggest(str(weighting), WEIGHTINGS)}")
    if isinstance(holdings, Session):
        checks.refuse_beside_session(prices=prices, mean=mean, covariance=covariance)
        sample = _from_session(holdings, numeraire)
    else:
        checks.refuse_numeraire(numeraire)
        sample = _from_arrays(holdings, prices, mean, covariance)
    noise = sample.tick / np.sqrt(6) if price_noise is None else price_noise
    if (noise := float(checks.shaped(noise, "price_noise", ()))) < 0:
        raise InputError(f"price_noise is a standard deviation, and cannot be {noise:g}.")
    demand = theory.unit_demand(sample.prices, checks.invertible(sample.moments))
    weights = _weights(sample, demand, weighting, price_covariance)
    table = _test_periods(sample, demand, weights, noise)
    for flag, rows in table.groupby("flag", sort=False):
        listed = ", ".join(map(str, rows["period"][:10])) + (", ..." if len(rows) > 10 else "")
        warnings.warn(f"No result for period {listed}: {_FLAGS[flag]}.", stacklevel=2)
    return CapmTest(weighting, noise, demand.shape[1] - 1, table)


def _from_session(session: Session, numeraire: str) -> _Sample:
    panel = Panel.at_close(session)
    closing = panel.risky_prices(panel.closing_prices, numeraire)
    risky_trades = panel.payoffs.risky[panel.traded_asset]
    changes = np.diff(panel.risky_prices(panel.running_prices[risky_trades], numeraire), axis=0)
    return _Sample(panel.periods, panel.end, closing, panel.payoffs.moments, changes, panel.tick)


def _from_arrays(
    holdings: ArrayLike, prices: ArrayLike | None, *moments: ArrayLike | None
) -> _Sample:
    held = checks.holdings_array(holdings)
    price = np.atleast_2d(checks.prices_for(held, prices))
    known = checks.given_moments(moments[0], moments[1], held.shape[-1])
    periods = np.arange(1, len(price) + 1)
    return _Sample(periods, held.reshape(-1, *held.shape[-2:]), price, known, price)


def _weights(
    sample: _Sample, demand: np.ndarray, weighting: str, price_covariance: ArrayLike | None
) -> np.ndarray:
    """A for each period; NaN for those without prices or holdings."""
    usable = ~np.isnan(demand).any(axis=1) & theory.present(sample.holdings).any(axis=1)
    if usable.sum() < 2:
        raise InputError(
            "The test needs at least 2 periods with holdings and a closing price for every risky "
            f"asset, to tell risk aversion from error. These data have {usable.sum()}."
        )
    holdings, count = sample.holdings[usable], demand.shape[1]
    weights = np.full((len(demand), count, count), np.nan)
    if weighting == "eigenvector":
        variance = _factor_variance(sample, price_covariance)
        weights[usable] = eigenvector(holdings, demand[usable], variance)
    elif price_covariance is not None:
        raise InputError('price_covariance applies only to weighting="eigenvector".')
    else:
        weights[usable] = least_squares(holdings, demand[usable])
    return weights


def _factor_variance(sample: _Sample, price_covariance: ArrayLike | None) -> np.ndarray:
    """v_j, the variance over time of each asset's Δ⁻¹(μ − p) (eq. 28)."""
    inverse = np.linalg.inv(sample.moments.covariance)
    if price_covariance is None:
        moves = sample.price_moves[~np.isnan(sample.price_moves).any(axis=1)]
        return ((moves - moves[:1]) @ inverse).var(axis=0, ddof=1)  # exactly 0 if they are equal
    given = checks.covariance_matrix(price_covariance, len(inverse), "price_covariance")
    return theory.payoff_variance(inverse, given)


def _test_periods(
    sample: _Sample, demand: np.ndarray, weights: np.ndarray, noise: float
) -> pd.DataFrame:
    count, assets = theory.present(sample.holdings).sum(axis=1), demand.shape[1]
    supply = theory.supply(sample.holdings)
    inverse = np.linalg.inv(sample.moments.covariance)
    from_prices = noise**2 * inverse @ inverse
    fits = np.full((len(demand), 3), np.nan)
    flags = np.full(len(demand), None)
    for t, weight in enumerate(weights):
        if count[t] <= assets:
            flags[t] = "too few traders"
        elif np.isnan(demand[t]).any():
            flags[t] = "no closing price"
        elif np.abs(supply[t]).max() <= 1e-12 * np.nansum(np.abs(sample.holdings[t])):
            flags[t] = "no supply"
        elif not theory.is_positive_definite(weight):
            flags[t] = "not positive definite"
        else:
            fits[t] = _minimize(supply[t] / count[t], demand[t], weight / count[t] + from_prices)
    estimate, error, chi2 = fits.T
    chi2 = chi2 if assets > 1 else np.full_like(chi2, np.nan)
    return pd.DataFrame(
        {
            "period": sample.periods,
            "traders": count,
            "risk_aversion": estimate,
            "se": error,
            "chi2": chi2,
            "p_value": scipy.special.chdtrc(assets - 1, chi2),
            "flag": pd.Series(flags, dtype=object),
        }
    )


def _minimize(market: np.ndarray, demand: np.ndarray, variance: np.ndarray) -> tuple[float, ...]:
    """b^N, its standard error and χ², given z̄ and the variance of h. Eq. 18 is linear in b^N."""
    weight = np.linalg.inv(variance)
    information = market @ weight @ market
    estimate = market @ weight @ demand / information
    h = estimate * market - demand
    return estimate, information**-0.5, h @ weight @ h
