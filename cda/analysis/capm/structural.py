"""The structural GMM test of prices and holdings together (section 3).

In each period, h = b^N·z̄ − Δ⁻¹(μ − p) (eq. 17), where z̄ is the mean holding. The estimate of b^N
minimises N·h′A⁻¹h (eq. 18), and the minimum is χ² on J − 1 degrees of freedom.

There are two estimates of the weighting matrix A = (b^N)²·E[εε′], one per period (section 3.2).
Both need each trader's risk tolerance γ_n = 1/b_n, and both take b^N as the inverse of the mean
γ_n of those present. ``holdings`` is by period, trader and asset, and ``demand`` is
Δ⁻¹(μ − p_t) by period and asset. What cannot be estimated is NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cda.analysis.capm import measures, theory
from cda.analysis.capm.panel import CASH, Panel
from cda.analysis.equilibrium import ratio
from cda.analysis.result import Display, Result, alias, keeps_warnings
from cda.checks import finite_number, one_of, semidefinite, shaped
from cda.errors import InputError, list_names, warn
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
_ROUNDING = 1e-9
_LEVELS = ("p > 0.05", "0.01 < p ≤ 0.05", "p ≤ 0.01")
_THIRDS = ("farthest", "medium", "closest")


@dataclass(frozen=True, repr=False)
class CapmTest(Result):
    """``periods`` has ``period``, ``traders``, ``risk_aversion`` (b^N), ``se``, ``chi2``,
    ``p_value`` and ``flag``, which says why a period has no result. The columns ``statistic``,
    ``df`` and ``observations`` give each period's test under the shared names."""

    weighting: str
    price_noise: float
    degrees_of_freedom: int
    periods: pd.DataFrame

    df = alias("degrees_of_freedom")

    def _display(self) -> Display:
        facts = {
            "weighting": self.weighting,
            "price noise (s.d.)": self.price_noise,
            "degrees of freedom": self.degrees_of_freedom,
        }
        table = self.periods.drop(columns=["statistic", "df", "observations"])
        for name, form in _FORMATS.items():
            table[name] = [f"{value:{form}}" if value == value else None for value in table[name]]
        if table["flag"].isna().all():
            table = table.drop(columns="flag")
        key = (
            "risk_aversion is b^N, the harmonic mean of the traders' risk aversions. A small "
            "p_value says that closing prices are further from the CAPM than the scatter in "
            "holdings and the price noise explain. se is too small if errors in holdings persist."
        )
        notes = [key, *self._cautions()]
        return Display("Structural GMM test of the CAPM", facts, {"": table}, notes)

    def _cautions(self) -> list[str]:
        notes = []
        if (self.periods["p_value"].notna() & (self.periods["traders"] < _FEW_TRADERS)).any():
            notes.append(f"With fewer than {_FEW_TRADERS} traders the test rejects too often.")
        if not self.df:
            notes.append("With one risky asset b^N fits any price, so there is nothing to test.")
        return notes


class _Sample(NamedTuple):
    periods: np.ndarray
    holdings: np.ndarray
    prices: np.ndarray
    moments: theory.Moments
    price_moves: np.ndarray  # the rows whose covariance stands for cov(p) in eq. 28
    tick: float = 0.0


@keeps_warnings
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
    one_of(weighting, WEIGHTINGS, "weighting")
    if isinstance(holdings, Session):
        measures.refuse_beside_session(prices=prices, mean=mean, covariance=covariance)
        sample = _from_session(holdings, numeraire)
    else:
        measures.refuse_numeraire(numeraire)
        sample = _from_arrays(holdings, prices, mean, covariance)
    noise = sample.tick / np.sqrt(6) if price_noise is None else price_noise
    if (noise := finite_number(noise, "price_noise")) < 0:
        raise InputError(f"price_noise is a standard deviation, and cannot be {noise:g}.")
    demand = theory.unit_demand(sample.prices, measures.invertible(sample.moments))
    weights = _weights(sample, demand, weighting, price_covariance)
    table = _test_periods(sample, demand, weights, noise)
    for flag, rows in table.groupby("flag", sort=False):
        warn(f"No result for period {list_names(rows['period'])}: {_FLAGS[flag]}.")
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
    held = measures.holdings_array(holdings)
    price = np.atleast_2d(measures.prices_for(held, prices))
    known = measures.given_moments(moments[0], moments[1], held.shape[-1])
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
    given = semidefinite(price_covariance, "price_covariance", len(inverse))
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
    ).assign(statistic=chi2, df=assets - 1, observations=count)


def _minimize(market: np.ndarray, demand: np.ndarray, variance: np.ndarray) -> tuple[float, ...]:
    """b^N, its standard error and χ², given z̄ and the variance of h. Eq. 18 is linear in b^N."""
    weight = np.linalg.inv(variance)
    information = market @ weight @ market
    estimate = market @ weight @ demand / information
    h = estimate * market - demand
    return estimate, information**-0.5, h @ weight @ h


def least_squares(holdings: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """A from the residuals z_nt − γ_n·Δ⁻¹(μ − p_t), with γ_n fitted on the other periods."""
    products = np.nansum(holdings * demand[:, None], axis=2)
    squares = theory.present(holdings) * (demand**2).sum(axis=1, keepdims=True)
    tolerance = ratio(products.sum(axis=0) - products, squares.sum(axis=0) - squares)
    tolerance[~theory.present(holdings)] = np.nan
    residuals = holdings - tolerance[:, :, None] * demand[:, None]
    return _times_b_squared(_covariance(residuals, residuals), tolerance)


def eigenvector(holdings: np.ndarray, demand: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The paper's A (eq. 19-21), with γ from the factor in holdings (eq. 26-28).

    ``variance`` is v_j of eq. 28. Negative tolerances are set to 0, as in the paper's note 7.
    """
    loadings = np.array(list(map(_loadings, np.moveaxis(holdings, 2, 0), demand.T)))
    fitted = np.maximum(ratio(loadings, np.sqrt(variance)[:, None]).mean(axis=0), 0)
    tolerance = np.where(theory.present(holdings), fitted, np.nan)
    explained = _covariance(holdings, tolerance[:, :, None]) * demand[:, None]
    errors = _covariance(holdings, holdings) - (explained + explained.swapaxes(1, 2)) / 2
    return _times_b_squared(errors, tolerance)


def _loadings(holdings: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """√λ·l for the top eigenvalue and eigenvector of the covariance of one asset's holdings.

    That is each trader's slope on the first principal component, scaled to unit variance. As a
    slope it can be taken over just the periods in which the trader took part.
    """
    deviations = _centered(holdings, axis=0)
    component = _component(deviations, demand)[:, None] * np.sqrt(len(holdings) - 1)
    if not component.any():
        return np.zeros(holdings.shape[1])
    factor = _centered(np.where(np.isnan(holdings), np.nan, component), axis=0)
    squares = (factor**2).sum(axis=0)
    return ratio((deviations * factor).sum(axis=0), squares * (squares > _ROUNDING))


def _component(deviations: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """The first principal component, a value a period, turned to rise with Δ⁻¹(μ − p) (eq. 25).

    The loadings' sum cannot give the sign, since it is zero if supply is fixed. If prices cannot
    give it either, the component rises with the holdings that vary most; failing that, it is 0.
    Projecting on the top eigenspace also settles a tie between eigenvalues.
    """
    vectors, roots, _ = np.linalg.svd(deviations, full_matrices=False)
    top = vectors[:, roots > (1 - _ROUNDING) * roots[0]]
    spread = (deviations**2).sum(axis=0)
    for guide, size in ((demand, np.abs(demand).max()), (deviations @ spread, roots[0] ** 3)):
        along = top @ (guide @ top)
        if (length := np.linalg.norm(along)) > _ROUNDING * size:
            return along / length
    return np.zeros(len(demand))


def _centered(values: np.ndarray, axis: int) -> np.ndarray:
    """Deviations from the mean, with 0 for NaN."""
    count = (~np.isnan(values)).sum(axis=axis, keepdims=True)
    return np.nan_to_num(values - ratio(np.nansum(values, axis=axis, keepdims=True), count))


def _covariance(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each period's covariance across the traders who have both, with the paper's divisor N."""
    both = (theory.present(left) & theory.present(right))[:, :, None]
    left, right = (_centered(np.where(both, side, np.nan), axis=1) for side in (left, right))
    return ratio(left.swapaxes(1, 2) @ right, both.sum(axis=1, keepdims=True))


def _times_b_squared(errors: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    mean = ratio(np.nansum(tolerance, axis=1), (~np.isnan(tolerance)).sum(axis=1))
    return ratio(errors, mean[:, None, None] ** 2)


@dataclass(frozen=True, repr=False)
class TwoWayTest(Result):
    """``counts`` has a row for each level of significance and a column for each third."""

    chi2: float
    degrees_of_freedom: int
    p_value: float
    counts: pd.DataFrame

    statistic = alias("chi2")
    df = alias("degrees_of_freedom")

    @property
    def observations(self) -> int:
        """The number of periods that were classed."""
        return int(self.counts[list(_THIRDS)].to_numpy().sum())

    def _cautions(self) -> list[str]:
        alike = "All periods fall in one row or one column, so there is nothing to test."
        return [] if self.df else [alike]

    def _display(self) -> Display:
        facts = {
            "Chi-square": self.chi2,
            "Degrees of freedom": self.degrees_of_freedom,
            "p-value": self.p_value,
        }
        title = "Structural test against distance from CAPM pricing"
        return Display(title, facts, {"Periods": self.counts}, self._cautions())


@keeps_warnings
def two_way_test(
    data: Session | Sequence[Session] | ArrayLike,
    gaps: ArrayLike | None = None,
    experiments: ArrayLike | None = None,
) -> TwoWayTest:
    """Pearson's test that the GMM test's verdict is unrelated to the closing Sharpe-ratio gap.

    Periods are classed by p-value (above 5%, above 1%, the rest) and by the third of their own
    experiment in which the size of their gap falls. ``data`` is a session or several; or
    p-values, with each period's gap and experiment; or the 3 by 3 table of counts. Periods without
    a p-value or a gap are left out, as are empty rows and columns.

    >>> round(two_way_test([[1, 4, 13], [2, 4, 3], [8, 6, 0]]).chi2, 2)
    19.86
    """
    items = list(data) if isinstance(data, list | tuple) else [data]
    if items and len(sessions := [s for s in items if isinstance(s, Session)]) == len(items):
        measures.refuse_beside_session(gaps=gaps, experiments=experiments)
        counts = sum((_classify_session(session) for session in sessions), np.zeros((3, 3), int))
    elif gaps is None and experiments is None:
        counts = shaped(data, "counts (or else give gaps)", (3, 3))
        if (counts < 0).any() or (counts % 1).any():
            raise InputError("counts must be whole numbers, 0 or more.")
    else:
        counts = _classify_arrays(data, gaps, experiments)
    table = pd.DataFrame(counts.astype(int), columns=list(_THIRDS))
    table.insert(0, "significance", _LEVELS)
    filled = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(filled.shape) < 2:
        return TwoWayTest(np.nan, 0, np.nan, table)
    test = scipy.stats.chi2_contingency(filled, correction=False)
    return TwoWayTest(float(test.statistic), int(test.dof), float(test.pvalue), table)


def _classify_session(session: Session) -> np.ndarray:
    p_values = capm_test(session).periods["p_value"].to_numpy()
    panel = Panel.at_close(session)
    closing = panel.risky_prices(panel.closing_prices)
    gaps = theory.sharpe_ratio_gap(closing, theory.supply(panel.end), panel.payoffs.moments)
    return _classify(p_values, gaps.round(12), np.zeros(len(gaps)))  # rounding must break no tie


def _classify_arrays(
    p_values: ArrayLike, gaps: ArrayLike | None, experiments: ArrayLike | None
) -> np.ndarray:
    p, gap = (
        measures.with_gaps(p_values, "p-values", "period"),
        measures.with_gaps(gaps, "gaps", "period"),
    )
    if experiments is None:  # the rows of a two-dimensional array are experiments
        experiments = np.indices(p.shape)[0] if p.ndim == 2 else np.zeros(p.shape)
    group = np.asarray(experiments)
    if not p.shape == gap.shape == group.shape:
        raise InputError("p-values, gaps and experiments must each have one entry a period.")
    if ((p < 0) | (p > 1)).any():
        raise InputError("p-values must lie between 0 and 1.")
    return _classify(p.ravel(), gap.ravel(), group.ravel())


def _classify(p_values: np.ndarray, gaps: np.ndarray, experiments: np.ndarray) -> np.ndarray:
    """The table of counts. Equal gaps share the third in which their middle rank falls."""
    known = ~np.isnan(p_values) & ~np.isnan(gaps)
    distances = pd.Series(np.abs(gaps[known])).groupby(experiments[known], dropna=False)
    third = 3 * (distances.rank(ascending=False) - 0.5) // distances.transform("size")
    level = (p_values[known] <= 0.05).astype(int) + (p_values[known] <= 0.01)
    return np.bincount(3 * level + third.to_numpy(int), minlength=9).reshape(3, 3)
