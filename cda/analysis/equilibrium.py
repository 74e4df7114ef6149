"""The competitive equilibrium of step supply and demand schedules.

Rank the buyers' values v₁ ≥ v₂ ≥ ... and the sellers' costs c₁ ≤ c₂ ≤ ... . The quantity Q is the
last k with v_k ≥ c_k, the surplus is Σ (v_k − c_k) up to Q, and the market clears at any price in

    [max(c_Q, v_{Q+1}), min(v_Q, c_{Q+1})].

P0 is the midpoint. If Q = 0 there is no equilibrium price.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cda.checks import finite_array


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
