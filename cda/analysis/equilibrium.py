"""The competitive equilibrium of step schedules, and how near prices come to it.

Rank the buyers' values v₁ ≥ v₂ ≥ ... and the sellers' costs c₁ ≤ c₂ ≤ ... . The quantity Q is the
last k with v_k ≥ c_k, the surplus is Σ (v_k − c_k) up to Q, and the market clears at any price in

    [max(c_Q, v_{Q+1}), min(v_Q, c_{Q+1})].

P0 is the midpoint. If Q = 0 there is no equilibrium price.

Smith's (1962) coefficient of convergence (Grazzini 2011, eq. 1) is
α = 100 · RMS(price − P0) / P0: the deviation is about the equilibrium P0, not about the mean.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cda.checks import finite_array, float_array
from cda.errors import InputError


class Equilibrium(NamedTuple):
    """P0, the interval of clearing prices, the quantity and the maximum surplus."""

    price: float
    low: float
    high: float
    quantity: int
    surplus: float


class Equilibria(NamedTuple):
    """The same, with an entry for each of several markets."""

    price: np.ndarray
    low: np.ndarray
    high: np.ndarray
    quantity: np.ndarray
    surplus: np.ndarray


def competitive_equilibrium(buyers: ArrayLike, sellers: ArrayLike) -> Equilibrium:
    """The equilibrium for these buyers' values and sellers' costs, an entry a unit.

    The prices are NaN if no buyer values a unit at or above any seller's cost.

    >>> competitive_equilibrium([300, 250, 100], [50, 150, 275])
    Equilibrium(price=200.0, low=150.0, high=250.0, quantity=2, surplus=350.0)
    """
    demand, supply = finite_array(buyers, "buyers"), finite_array(sellers, "sellers")
    value = np.concatenate([demand, supply])
    is_buyer = np.arange(len(value)) < len(demand)
    found = equilibria(np.zeros(len(value), dtype=int), value, is_buyer, 1)
    return Equilibrium(*(column.item() for column in found))


def equilibria(
    market: np.ndarray, value: np.ndarray, is_buyer: np.ndarray, count: int
) -> Equilibria:
    """Solve ``count`` markets at once. The arrays have an entry a unit; markets count from 0."""
    width = np.bincount(market, minlength=1).max() + 1
    demand = -_ranked(market[is_buyer], -value[is_buyer], count, width)
    supply = _ranked(market[~is_buyer], value[~is_buyer], count, width)
    gains = demand - supply
    quantity = (gains >= 0).sum(axis=1)
    row, last = np.arange(count), quantity - 1
    low = np.where(quantity > 0, np.maximum(supply[row, last], demand[row, quantity]), np.nan)
    high = np.where(quantity > 0, np.minimum(demand[row, last], supply[row, quantity]), np.nan)
    return Equilibria((low + high) / 2, low, high, quantity, np.maximum(gains, 0).sum(axis=1))


def rank_within(group: np.ndarray) -> np.ndarray:
    """For sorted group numbers, each entry's place in its group, from 0."""
    sizes = np.bincount(group)
    return np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group]


def _ranked(market: np.ndarray, value: np.ndarray, count: int, width: int) -> np.ndarray:
    """A row a market, of its values in rising order, padded with infinity."""
    order = np.argsort(market, kind="stable")
    table = np.full((count, width), np.inf)
    table[market[order], rank_within(market[order])] = value[order]
    table.sort(axis=1)
    return table


def smith_alpha(prices: ArrayLike, equilibrium_price: float) -> float:
    """α, in percent. NaN without prices, or without a positive equilibrium price.

    >>> smith_alpha([190, 210], 200)
    5.0
    """
    price = finite_array(prices, "prices")
    group = np.zeros(len(price), dtype=int)
    if (level := float_array(equilibrium_price, "equilibrium_price")).size != 1:
        raise InputError(f"equilibrium_price must be one number, but has shape {level.shape}.")
    return alpha_by_group(group, price, level.item(), 1).item()


def alpha_by_group(
    group: np.ndarray,
    price: np.ndarray,
    equilibrium_price: np.ndarray | float,
    count: int,
    weight: np.ndarray | None = None,
) -> np.ndarray:
    """α for each of ``count`` groups, given each price's group, equilibrium price and weight."""
    relative = ratio(price - equilibrium_price, equilibrium_price)
    return 100 * np.sqrt(mean_by_group(group, relative**2, count, weight))


def mean_by_group(
    group: np.ndarray, value: np.ndarray, count: int, weight: np.ndarray | None = None
) -> np.ndarray:
    """The weighted mean in each of ``count`` groups; NaN for an empty one."""
    total = np.bincount(group, value if weight is None else value * weight, count)
    return ratio(total, np.bincount(group, weight, count))


def ratio(top: np.ndarray, bottom: np.ndarray | float) -> np.ndarray:
    """top / bottom where bottom is positive, and NaN elsewhere."""
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=np.greater(bottom, 0))
