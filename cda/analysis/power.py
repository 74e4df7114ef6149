"""How often a new experiment of a given size would find a difference, by simulation.

Each simulated experiment draws its markets from the observed ones, with replacement, and is then
tested as real data would be. Where no two observations of a group are equal, the measure is taken
to be continuous, and the ties that come of drawing one market twice are broken at random.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy

from cda.analysis.two_samples import EXACT, NORMAL, has_ties, rank_sum_method
from cda.seeds import stream

EXPERIMENTS = 4000  # so that a power has a standard error of at most 0.008
SIZES = (*range(2, 31), 35, 40, 50, 60, 80, 100, 150, 200, 300, 500)

_SURE = 0.99  # the table ends at this power
_REARRANGEMENTS = 1999
_MOST_FLIPPED = 60  # pairs, beyond which the permutation test is as good as Student's

Power = Callable[[int], float]


def rank_sum_power(first: np.ndarray, second: np.ndarray, size: float, seed: int) -> Power:
    """The power of the rank-sum test at this ``size``, by the number of markets in each group."""
    tied = has_ties(first) or has_ties(second)
    places = np.split(scipy.stats.rankdata(np.append(first, second), "dense"), [len(first)])

    def power(markets: int) -> float:
        one, other = (_resampled(own, markets, stream(seed, n)) for n, own in enumerate(places))
        if not tied:
            noise = stream(seed, 3).random((markets, EXPERIMENTS, 2)).T
            one, other = one + noise[0], other + noise[1]
        method = rank_sum_method(markets, markets, tied)
        if not tied or method == NORMAL:
            name = "exact" if method == EXACT else "asymptotic"
            with np.errstate(invalid="ignore", divide="ignore"):
                p_values = scipy.stats.mannwhitneyu(one, other, axis=1, method=name).pvalue
            return float(np.mean(p_values <= size))
        ranks = scipy.stats.rankdata(np.hstack([one, other]), axis=1)
        signs = np.repeat([-1.0, 1.0], markets)
        return _rejected(ranks, signs, _splits(markets, stream(seed, 2)), size)

    return power


def paired_power(differences: np.ndarray, size: float, seed: int) -> Power:
    """That of the paired permutation test, by the number of pairs."""

    def power(pairs: int) -> float:
        drawn = _resampled(differences, pairs, stream(seed, 0))
        if pairs > _MOST_FLIPPED:
            critical = scipy.special.stdtrit(pairs - 1, 1 - size / 2) / math.sqrt(pairs)
            return float(np.mean(np.abs(drawn.mean(axis=1)) > critical * drawn.std(axis=1, ddof=1)))
        return _rejected(drawn, np.ones(pairs), _flips(pairs, stream(seed, 2)), size)

    return power


def power_curve(power: Power, wanted: float) -> tuple[dict[int, float], int | None]:
    """The power at each of ``SIZES`` until it is all but 1, and the fewest that give ``wanted``."""
    curve: dict[int, float] = {}
    for markets in SIZES:
        curve[markets] = power(markets)
        if curve[markets] >= max(_SURE, wanted):
            break
    enough = next((markets for markets in curve if curve[markets] >= wanted), None)
    if enough is None:
        return curve, None
    too_few = max((markets for markets in curve if markets < enough), default=enough - 1)
    tried = dict(curve)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        tried[middle] = power(middle)
        too_few, enough = (too_few, middle) if tried[middle] >= wanted else (middle, enough)
    return dict(sorted((curve | {enough: tried[enough]}).items())), enough


def _resampled(values: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Shape (EXPERIMENTS, count). A larger experiment begins with the markets of a smaller one."""
    return values[rng.integers(len(values), size=(count, EXPERIMENTS))].T


def _splits(markets: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of −1 and 1 that part twice as many markets into two groups: all, or random ones."""
    if math.comb(2 * markets, markets) > _REARRANGEMENTS:
        own = np.repeat([-1.0, 1.0], markets)
        return np.vstack([own, rng.permuted(np.tile(own, (_REARRANGEMENTS, 1)), axis=1)])
    every = _flips(2 * markets, rng, math.inf)
    return every[every.sum(axis=1) == 0]


def _flips(count: int, rng: np.random.Generator, most: float = _REARRANGEMENTS) -> np.ndarray:
    """Rows of −1 and 1: all of them, or the observed one and random others."""
    if 2**count > most:
        return np.vstack([np.ones(count), rng.choice([-1.0, 1.0], (_REARRANGEMENTS, count))])
    return np.array(list(itertools.product([-1.0, 1.0], repeat=count)))


def _rejected(drawn: np.ndarray, observed: np.ndarray, others: np.ndarray, size: float) -> float:
    """The share of experiments whose signed sum is extreme among those of the ``others``."""
    found = np.abs(drawn @ observed)[:, None]
    p_values = np.mean(np.abs(drawn @ others.T) >= found * (1 - 1e-12), axis=1)
    return float(np.mean(p_values <= size))
