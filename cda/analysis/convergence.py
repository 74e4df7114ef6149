"""Smith's coefficient of convergence (Smith 1962; Grazzini 2011, eq. 1).

α = 100 · RMS(price − P0) / P0: the deviation is about the equilibrium P0, not about the mean.
"""

import numpy as np
from numpy.typing import ArrayLike

from cda.checks import finite_array


def smith_alpha(prices: ArrayLike, equilibrium_price: float) -> float:
    """α, in percent. NaN without prices, or without a positive equilibrium price.

    >>> smith_alpha([190, 210], 200)
    5.0
    """
    price = finite_array(prices, "prices")
    group = np.zeros(len(price), dtype=int)
    return alpha_by_group(group, price, float(equilibrium_price), 1).item()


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
