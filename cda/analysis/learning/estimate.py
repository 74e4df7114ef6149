"""The learning model by the method of simulated moments (section 5.1 and appendix 7.6)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cda.analysis.learning.facts import (
    LABELS,
    LEAST_TO_ESTIMATE,
    NAMES,
    PriceFacts,
    Sample,
    Span,
    grouped,
    price_facts,
    sample_moments,
    ten_statistics,
)
from cda.analysis.learning.history import Source
from cda.analysis.moments import efficient_weights, inverse, j_test, jacobian, sandwich
from cda.analysis.result import Display, Result, alias, keeps_warnings
from cda.checks import as_list, checked_seed, finite_number, one_of, whole_number
from cda.economies.adam_marcet_nicolini import (
    MAX_PRICE_DIVIDEND,
    MAX_RISK_AVERSION,
    Economy,
    draw_shocks,
)
from cda.errors import InputError, warn

REDUNDANT = 0.01  # the share of its variance that a statistic must have to itself
MAX_DISCOUNT = 0.9999
GAIN_RANGE = (1e-5, 0.5)

_BLOCK = 20_000  # periods × paths simulated at once, so that the arrays stay in the cache
_FEEDBACK = (0.05, 0.2, 0.4, 0.6, 0.75, 0.9, 1.1, 1.4)  # gain × P/D
_LEVELS = (1.0, 2.5)  # rational P/D over mean P/D: the distance can have a trough near each
_STARTS = 2
_STIFFNESS = 1e6
# Paths that crash make the statistics rough at small scales, so differences take long steps.
_STEPS = np.array([0.01, 0.01, 1e-4, 0.01])
WEIGHTS = ("data", "diagonal", "simulated")

_PARAMETERS = {
    "delta": "discount factor δ",
    "gain": "gain 1/α",
    "growth": "mean gross dividend growth a",
    "dividend_sd": "s.d. of dividend growth σ",
}
_RISK_AVERSION = 5.0
_NO_FEEDBACK = 0.02  # gain × P/D: the share of a price surprise that comes back a period later
_LEAST_PATHS, _MOST_DRAWS = 20, 20_000_000
_OVERCONFIDENT = (
    "These standard errors and tests rest on the data's HAC covariance. With the paper's weights "
    "and a few hundred periods, the errors are too small and W rejects a true model too often. "
    "Compare --weights simulated (weights= in Python)."
)


class Criterion(NamedTuple):
    """The statistics' covariance, those that are matched, and their weights."""

    covariance: np.ndarray
    used: np.ndarray
    weights: np.ndarray
    dropped: dict[str, str]


def own_shares(covariance: np.ndarray) -> np.ndarray:
    """The share of each statistic's variance that the others leave unexplained, 1 − R²."""
    scale = np.sqrt(np.diag(covariance))
    roots, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return 1 / (vectors**2 / roots.clip(1e-15)).sum(axis=1)


def choose_criterion(
    covariance: np.ndarray, left_out: dict[str, str], diagonal: bool = False
) -> Criterion:
    """Drops the most redundant statistic until none is (appendix 7.6.1)."""
    dropped = dict(left_out)
    while (used := ~np.isin(NAMES, list(dropped))).sum() >= len(_PARAMETERS):
        matched = covariance[np.ix_(used, used)]
        shares = own_shares(matched)
        if diagonal or shares.min() >= REDUNDANT:
            weights = efficient_weights(np.diag(np.diag(matched)) if diagonal else matched)
            return Criterion(covariance, used, weights, dropped)
        name = str(np.array(NAMES)[used][shares.argmin()])
        dropped[name] = f"The others explain all but {shares.min():.2%} of its variance."
    raise InputError(
        f"Four parameters need at least four statistics, and only {used.sum()} are left. "
        + " ".join(grouped(dropped, "Not used,"))
    )


def t_statistics(gaps: np.ndarray, slope: np.ndarray, criterion: Criterion) -> np.ndarray:
    """Eq. 46, widened to any weights and to the statistics that were not matched."""
    covariance, used, weights, _ = criterion
    if (bread := inverse(slope[used].T @ weights @ slope[used])) is None:
        return np.full(len(gaps), np.nan)
    residual = np.eye(len(gaps))
    residual[:, used] -= slope @ bread @ slope[used].T @ weights
    variance = np.diag(residual @ np.nan_to_num(covariance) @ residual.T)
    return gaps / np.sqrt(np.where(variance > 1e-10 * np.diag(covariance), variance, np.nan))


class Simulator:
    """Paths shaped like a sample, on shocks that are drawn once (appendix 7.6.1)."""

    def __init__(self, span: Span, paths: int, seed: int) -> None:
        self.span, self.paths, self.seed = span, paths, seed
        rng, size = np.random.default_rng(seed), max(8, _BLOCK // span.rows)
        sizes = np.diff([*range(0, paths, size), paths])
        self._blocks = [draw_shocks(rng, span.rows, count) for count in sizes]

    def fewer(self) -> "Simulator":
        """The same with an eighth of the paths, for a first search."""
        return Simulator(self.span, max(self.paths // 8, min(self.paths, 32)), self.seed)

    def by_path(self, economy: Economy) -> np.ndarray:
        """The ten statistics, a column a path."""
        return ten_statistics(np.hstack([self._moments(economy, each) for each in self._blocks]))

    def mean(self, economy: Economy) -> np.ndarray:
        """S̃(θ), the statistics' means over the paths."""
        return self.by_path(economy).mean(axis=1)

    def _moments(self, economy: Economy, shocks: np.ndarray) -> np.ndarray:
        ratio, growth = economy.simulate(shocks)
        stock = (ratio + 1) * growth
        stock[1:] /= ratio[:-1]
        bond = np.full_like(stock, economy.bond_return)
        return sample_moments(Sample(ratio, stock, bond, growth), self.span)


class Fit(NamedTuple):
    """A point of the search, the weighted distance there, and the limits that it touches."""

    point: np.ndarray
    distance: float
    converged: bool
    limits: tuple[str, ...]


class Search:
    """Minimises eq. 28 over the logs of the rational P/D, the gain, a and σ.

    P/D stands in for δ, which lies on a narrow ridge with a and σ, beside a pole of the price.
    ``template`` gives what is not estimated.
    """

    def __init__(self, simulator: Simulator, template: Economy, target: np.ndarray) -> None:
        self.simulator, self.template, self.target = simulator, template, target
        self._low = np.log([1.0, GAIN_RANGE[0], 0.5, 1e-6])
        self._high = np.log([0.9 * template.max_price_dividend, GAIN_RANGE[1], 2.0, 1.0])

    def economy(self, point: np.ndarray) -> Economy:
        ratio, gain, growth, dividend_sd = np.exp(point).tolist()
        economy = replace(self.template, gain=gain, growth=growth, dividend_sd=dividend_sd)
        return replace(economy, discount=ratio / (1 + ratio) / economy.rational_belief)

    def statistics(self, point: np.ndarray) -> np.ndarray:
        return self.simulator.mean(self.economy(point))

    def slope(self, point: np.ndarray) -> np.ndarray:
        """B′ of appendix 7.6.1, in the search's coordinates."""
        return jacobian(self.statistics, point, _STEPS)

    def best(self, used: np.ndarray, weights: np.ndarray) -> Fit:
        """A search over a few paths, and from its end a search over all of them."""
        root = np.linalg.cholesky(weights).T @ np.eye(len(NAMES))[used]
        rough = Search(self.simulator.fewer(), self.template, self.target)._from_grid(root)
        return self._descend(rough.point, root)

    def _from_grid(self, root: np.ndarray) -> Fit:
        """Local searches from the best gains of a grid, at a low and at a high rational P/D."""
        starts = []
        for level in _LEVELS:
            grid = sorted(self._grid(level), key=lambda point: np.sum(self._gaps(point, root) ** 2))
            starts += grid[:_STARTS]
        return min((self._descend(start, root) for start in starts), key=lambda fit: fit.distance)

    def _grid(self, level: float) -> list[np.ndarray]:
        ratio, growth, sd = (
            self.target[NAMES.index(name)]
            for name in ("mean_pd", "mean_dividend_growth", "sd_dividend_growth")
        )
        points = [(level * ratio, each / ratio, 1 + growth / 100, sd / 100) for each in _FEEDBACK]
        return [np.clip(np.log(point), self._low, self._high) for point in points]

    def _gaps(self, point: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Weighted gaps. Where the model leaves a statistic undefined, it counts as 0."""
        return root @ (np.nan_to_num(self.target) - np.nan_to_num(self.statistics(point)))

    def _descend(self, start: np.ndarray, root: np.ndarray, held: bool = False) -> Fit:
        """Gauss-Newton; if δ ends above its limit, again with δ held at the limit."""

        def gaps(point: np.ndarray) -> np.ndarray:
            beyond = math.log(self.economy(point).discount / MAX_DISCOUNT)
            return np.append(self._gaps(point, root), held * _STIFFNESS * beyond)

        found = scipy.optimize.least_squares(
            gaps,
            start,
            jac=lambda point: jacobian(gaps, point, _STEPS),
            bounds=(self._low, self._high),
            x_scale=_STEPS,
            ftol=1e-5,
            xtol=1e-5,
            max_nfev=100,
        )
        if not held and self.economy(found.x).discount > MAX_DISCOUNT:
            return self._descend(found.x, root, held=True)
        edge = np.minimum(found.x - self._low, self._high - found.x) < _STEPS
        names = np.array(["rational_pd", "gain", "growth", "dividend_sd"])
        limits = (*["delta"] * held, *names[edge].tolist())
        return Fit(found.x, float(np.sum(found.fun[:-1] ** 2)), bool(found.success), limits)


@dataclass(frozen=True, repr=False)
class LearningEstimate(Result):
    """The estimates, for one period, and the fit.

    ``fit`` has a row a statistic: its value and standard error in the data, its mean in the
    model, the t-statistic of the gap (eq. 46), and whether it was ``used``. ``dropped`` says why
    the others were not. ``w`` is the test of eq. 29, χ² with ``df`` degrees of freedom.
    """

    delta: float
    gain: float
    growth: float
    dividend_sd: float
    standard_errors: pd.Series
    gamma: float
    rational_pd: float
    max_pd: float
    w: float
    df: int
    p_value: float
    fit: pd.DataFrame
    dropped: dict[str, str]
    weights: str
    paths: int
    seed: int
    converged: bool
    facts: PriceFacts
    notes: list[str]

    statistic = alias("w")
    observations = alias("facts.n")

    def _display(self) -> Display:
        facts = self.facts._sample() | {
            "risk aversion γ": self.gamma,
            "weights": self.weights,
            "paths": f"{self.paths} (seed {self.seed})",
            "rational P/D": self.rational_pd,
            "W": self.w,
            "degrees of freedom": self.df,
            "p-value": self.p_value,
        }
        estimates = {
            "parameter": _PARAMETERS,
            "estimate": {name: getattr(self, name) for name in _PARAMETERS},
            "standard error": self.standard_errors,
        }
        fit = self.fit.assign(statistic=self.fit["statistic"].map(LABELS), t=self.fit["t"].round(2))
        tables = {"": pd.DataFrame(estimates), "Fit": fit.rename(columns={"se": "standard error"})}
        title = "Learning from prices, by simulated moments"
        return Display(title, facts, tables, self._cautions())

    def _cautions(self) -> list[str]:
        return [*grouped(self.dropped, "Not used,"), *self.facts.notes, *self.notes]


@keeps_warnings
def estimate_learning(
    data: PriceFacts | Source,
    dividends: ArrayLike | None = None,
    *,
    gamma: float | None = None,
    exclude: str | Sequence[str] = (),
    weights: str = "data",
    max_pd: float | None = None,
    paths: int = 1000,
    seed: int = 0,
) -> LearningEstimate:
    """Fit δ, the gain, a and σ of Adam, Marcet and Nicolini's model to the ten statistics.

    ``data`` is whatever ``price_facts`` takes, or what it returns (to choose the sample or give a
    risk-free return). ``gamma``, the relative risk aversion, is fixed: by default a simulated
    session's own, or else 5. ``exclude`` names statistics to leave out. ``max_pd`` is the highest
    price-dividend ratio that beliefs may imply.

    ``weights`` is ``"data"`` (the paper's: the inverse of the data's HAC covariance),
    ``"diagonal"`` (its variances alone) or ``"simulated"`` (the covariance over the model's own
    paths, at a first estimate).
    """
    facts = data if isinstance(data, PriceFacts) else price_facts(data, dividends)
    _check(facts, weights, paths)
    seed = checked_seed(seed)
    left_out = _left_out(facts, as_list(exclude))
    template, notes = _template(facts, gamma, max_pd)
    target = facts.statistics.to_numpy()
    search = Search(Simulator(facts._span, paths, seed), template, target)
    criterion = choose_criterion(facts.covariance, left_out, diagonal=weights != "data")
    found = search.best(criterion.used, criterion.weights)
    if weights == "simulated":
        criterion = choose_criterion(_simulated_covariance(search, found.point, facts), left_out)
        found = search.best(criterion.used, criterion.weights)
    economy, slope = search.economy(found.point), search.slope(found.point)
    model, used = search.statistics(found.point), criterion.used
    matched = criterion.covariance[np.ix_(used, used)]
    df = int(used.sum()) - len(_PARAMETERS)
    w = found.distance if df else np.nan
    if weights == "diagonal":
        w = j_test((target - model)[used], slope[used], matched, 1).statistic
    change = jacobian(lambda point: _parameters(search.economy(point)), found.point)
    variance = change @ sandwich(slope[used], criterion.weights, matched, 1) @ change.T
    if not found.converged:
        warn("The search did not converge: try other weights.")
    fit = {
        "statistic": NAMES,
        "data": target,
        "se": np.sqrt(np.diag(criterion.covariance)),
        "model": model,
        "t": t_statistics(target - model, slope, criterion),
        "used": used,
    }
    return LearningEstimate(
        delta=economy.discount,
        gain=economy.gain,
        growth=economy.growth,
        dividend_sd=economy.dividend_sd,
        standard_errors=pd.Series(np.sqrt(np.diag(variance).clip(0)), list(_PARAMETERS)),
        gamma=economy.risk_aversion,
        rational_pd=economy.rational_price_dividend,
        max_pd=economy.max_price_dividend,
        w=w,
        df=df,
        p_value=float(scipy.special.chdtrc(df, w)),
        fit=pd.DataFrame(fit),
        dropped=criterion.dropped,
        weights=weights,
        paths=paths,
        seed=seed,
        converged=found.converged,
        facts=facts,
        notes=notes + _cautions(found, economy) + [_OVERCONFIDENT] * (weights != "simulated"),
    )


def _simulated_covariance(search: Search, point: np.ndarray, facts: PriceFacts) -> np.ndarray:
    """The model's bond return is constant, so that one variance stays the data's."""
    covariance = np.cov(search.simulator.by_path(search.economy(point)))
    bond = NAMES.index("mean_bond_return")
    covariance[bond] = covariance[:, bond] = 0
    covariance[bond, bond] = facts.covariance[bond, bond]
    return covariance


def _cautions(found: Fit, economy: Economy) -> list[str]:
    notes = []
    if found.limits:
        notes.append(
            f"At the limit of its range: {', '.join(found.limits)}. The standard errors and the "
            "tests assume an estimate inside the range."
        )
    if economy.gain * economy.rational_price_dividend < _NO_FEEDBACK:
        notes.append(
            "The gain is next to 0: these prices show no learning. The model then has nothing to "
            "move P/D, so any noise in the prices counts against it in W."
        )
    return notes


def _parameters(economy: Economy) -> np.ndarray:
    return np.array([economy.discount, economy.gain, economy.growth, economy.dividend_sd])


def _left_out(facts: PriceFacts, exclude: Sequence[str]) -> dict[str, str]:
    for name in exclude:
        one_of(name, NAMES, "statistic")
    exact = facts.standard_errors <= 1e-9 * (1 + facts.statistics.abs())
    certain = dict.fromkeys(exact.index[exact], "It has no sampling error to be weighted by.")
    return certain | dict.fromkeys(exclude, "Excluded.") | facts.reasons


def _template(
    facts: PriceFacts, gamma: float | None, max_pd: float | None
) -> tuple[Economy, list[str]]:
    """The economy's fixed parameters, and a note if the paper's limit on P/D had to give way."""
    own, mean_pd, notes = facts._history.scenario, facts.statistics["mean_pd"], []
    gamma = own.get("risk_aversion", _RISK_AVERSION) if gamma is None else gamma
    if not 0 <= finite_number(gamma, "gamma") <= MAX_RISK_AVERSION:
        raise InputError(f"gamma must be from 0 to {MAX_RISK_AVERSION:g}, not {gamma}.")
    if max_pd is None:
        usual = own.get("max_pd", MAX_PRICE_DIVIDEND * facts._history.periods_per_year / 4)
        if (max_pd := max(usual, 2.5 * mean_pd)) > usual:
            notes.append(f"The limit on P/D was raised from {usual:g} to 2.5 times its mean.")
    if not max(mean_pd, 2) < (max_pd := finite_number(max_pd, "max_pd")) <= 1e6:
        raise InputError(
            f"max_pd must lie between the mean P/D, {mean_pd:.4g}, and a million, not {max_pd:g}."
        )
    return Economy(1.0, 0.0, 1.0, 0.0, float(gamma), float(max_pd)), notes


def _check(facts: PriceFacts, weights: str, paths: int) -> None:
    one_of(weights, WEIGHTS, "weights")
    if facts.n + 1 < LEAST_TO_ESTIMATE:
        raise InputError(
            f"The estimation needs at least {LEAST_TO_ESTIMATE} {facts._history.unit} of "
            f"prices, but the sample from {facts.source} has {facts.n + 1}."
        )
    whole_number(paths, "paths", _LEAST_PATHS, _MOST_DRAWS // facts._span.rows)
    if "mean_pd" in facts.reasons:
        raise InputError(f"The model needs a dividend in every period. {facts.reasons['mean_pd']}")
    if facts.statistics["sd_pd"] == 0:
        raise InputError("P/D is constant, as under rational expectations: the gain is exactly 0.")
    if facts.statistics["sd_dividend_growth"] < 1e-4:
        raise InputError("Dividend growth does not vary, and it is the model's only shock.")
