"""The runs tests of Wald and Wolfowitz (1940).

A run is a longest stretch of like symbols. If every order of m symbols of one kind and n of
another is equally likely, the number of runs R has

    P(R = 2k)     = 2·C(m−1, k−1)·C(n−1, k−1) / C(m+n, m)
    P(R = 2k + 1) = [C(m−1, k)·C(n−1, k−1) + C(m−1, k−1)·C(n−1, k)] / C(m+n, m)
    E R = 1 + 2mn/(m+n),    var R = (E R − 1)(E R − 2)/(m+n−1).
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cda.analysis.result import Display, Result, alias
from cda.checks import checked_seed, finite_array, finite_number, one_of
from cda.errors import InputError

EXACT_UP_TO = 500  # symbols of the rarer kind
_RARE = 0.1  # a kind this rare gives mostly odd numbers of runs, which no normal curve fits

_ALTERNATIVES = {
    "two-sided": "too few or too many runs",
    "fewer": "too few runs",
    "more": "too many runs",
}
_METHODS = ("auto", "exact", "normal")
_CUTOFFS = {"median": np.median, "mean": np.mean}
_ROUNDING = 1e-14  # the same numbers, added in another order, must still tie


@dataclass(frozen=True, repr=False)
class RunsTest(Result):
    """``counts`` is (above, below) the cutoff, or the sizes of the two samples."""

    runs: int
    expected_runs: float
    z: float
    p_value: float
    counts: tuple[int, int]
    ties: int
    alternative: str
    method: str

    statistic = alias("z")

    @property
    def observations(self) -> int:
        """The number of values that were tested."""
        return sum(self.counts)

    def _display(self) -> Display:
        facts = {
            "runs": self.runs,
            "expected runs": self.expected_runs,
            "symbols of each kind": "{} and {}".format(*self.counts),
            "ties": self.ties,
            "alternative": _ALTERNATIVES[self.alternative],
            "z": self.z,
            f"p-value ({self.method})": self.p_value,
        }
        return Display("Wald-Wolfowitz runs test", facts)


def runs_test(
    series: ArrayLike,
    *,
    cutoff: float | str = "median",
    alternative: str = "two-sided",
    method: str = "auto",
) -> RunsTest:
    """Test whether a series falls above and below ``cutoff`` in random order.

    ``cutoff`` is ``"median"``, ``"mean"`` or a number. Values equal to it are dropped, unless one
    side would then be empty: in that case they are that side, so a series of 0s and 1s is tested
    as it stands. ``alternative`` is ``"fewer"`` runs than chance (trend, persistence), ``"more"``
    (alternation) or ``"two-sided"`` (twice the smaller tail). ``method`` is ``"exact"``,
    ``"normal"`` (with a continuity correction) or ``"auto"``, which is exact while the rarer
    side has at most 500 values, or at most a tenth of them all.

    >>> result = runs_test([1, 2, 3, 4, 5, 6, 7, 8], alternative="fewer")
    >>> result.runs, round(result.p_value * 70)
    (2, 2)
    """
    values = _sample(series, "series", least=2)
    gap = values - _cutoff(values, cutoff)
    tied = np.abs(gap) <= _ROUNDING * np.abs(values)
    above, below = (gap > 0) & ~tied, (gap < 0) & ~tied
    symbols = above[~tied] if above.any() and below.any() else above if above.any() else ~below
    return _test(symbols, int(tied.sum()), alternative, method)


def runs_test_two_sample(
    first: ArrayLike,
    second: ArrayLike,
    *,
    alternative: str = "fewer",
    method: str = "auto",
    seed: int = 0,
) -> RunsTest:
    """Test whether two samples come from one distribution.

    The pooled values are sorted and marked by their sample; any difference between the
    distributions makes for ``"fewer"`` runs. Equal values are put in a random order, drawn from
    ``seed``, which keeps the test's size on discrete data. ``ties`` counts the values that occur
    in both samples: if it is 0, the seed has no effect. The other options are ``runs_test``'s.

    >>> runs_test_two_sample([1, 2, 3], [2.5, 4, 5]).runs
    4
    """
    one, other = _sample(first, "first", least=1), _sample(second, "second", least=1)
    pooled = np.concatenate([one, other])
    order = np.argsort(pooled)
    ranked, is_first = pooled[order], order < len(one)
    rank = np.concatenate([[0], np.cumsum(np.diff(ranked) > _ROUNDING * np.abs(ranked[1:]))])
    shared = np.isin(rank, np.intersect1d(rank[is_first], rank[~is_first]))
    lots = np.random.default_rng(checked_seed(seed)).random(len(pooled))
    return _test(is_first[np.lexsort((lots[order], rank))], int(shared.sum()), alternative, method)


def _sample(values: ArrayLike, name: str, least: int) -> np.ndarray:
    sample = finite_array(values, name)
    if len(sample) < least:
        raise InputError(f"{name} has {len(sample)} value(s), and needs at least {least}.")
    return sample


def _cutoff(values: np.ndarray, cutoff: float | str) -> float:
    if not isinstance(cutoff, str):
        return finite_number(cutoff, "cutoff")
    if cutoff not in _CUTOFFS:
        raise InputError(f"cutoff is 'median', 'mean' or a number, but got {cutoff!r}.")
    return float(_CUTOFFS[cutoff](values))  # type: ignore[operator]


def _test(symbols: np.ndarray, ties: int, alternative: str, method: str) -> RunsTest:
    one_of(alternative, _ALTERNATIVES, "alternative")
    one_of(method, _METHODS, "method")
    m = int(symbols.sum())
    n = len(symbols) - m
    runs = 1 + int(np.count_nonzero(symbols[1:] != symbols[:-1]))
    if method == "auto":
        method = "exact" if min(m, n) <= max(EXACT_UP_TO, _RARE * (m + n)) else "normal"
    mean = 1 + 2 * m * n / (m + n)
    deviation = math.sqrt((mean - 1) * (mean - 2) / (m + n - 1))
    if deviation == 0:  # only one number of runs is possible
        fewer = more = 1.0
    elif method == "exact":
        chance = _distribution(m, n)
        fewer, more = chance[: runs + 1].sum(), chance[runs:].sum()
    else:
        fewer, more = scipy.special.ndtr(
            np.array([runs - mean + 0.5, mean - runs + 0.5]) / deviation
        )
    p_value = {"fewer": fewer, "more": more, "two-sided": 2 * min(fewer, more)}[alternative]
    z = (runs - mean) / deviation if deviation else math.nan
    return RunsTest(runs, mean, z, min(float(p_value), 1.0), (m, n), ties, alternative, method)


def _distribution(m: int, n: int) -> np.ndarray:
    """P(R = r) for r = 0, 1, 2, ... ."""
    k = np.arange(1, min(m, n) + 1)
    log_even = _log_choose(m - 1, k - 1) + _log_choose(n - 1, k - 1)
    even = np.exp(log_even - log_even.max())
    weight = np.zeros(2 * len(k) + 2)
    weight[2::2] = 2 * even
    weight[3::2] = even * (m + n - 2 * k) / k  # as C(m−1, k) = C(m−1, k−1)·(m−k)/k
    return weight / weight.sum()


def _log_choose(n: int, k: np.ndarray) -> np.ndarray:
    return -math.log(n + 1) - scipy.special.betaln(n - k + 1, k + 1)
