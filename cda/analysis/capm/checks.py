"""Checks on the plain arrays that stand in for a portfolio session."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cda.analysis.capm.panel import CASH
from cda.analysis.capm.theory import Moments, is_positive_definite
from cda.checks import finite_array
from cda.errors import InputError


def refuse_beside_session(**arguments: Any) -> None:
    """A session brings its own data, so arrays beside it would be ignored."""
    if extra := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"A session has its own data: leave out {', '.join(extra)}.")


def refuse_numeraire(numeraire: str) -> None:
    """Arrays hold no riskless asset that could be the numeraire."""
    if numeraire != CASH:
        raise InputError("numeraire applies to sessions. Multiply prices by the riskless return.")


def shaped(values: ArrayLike | None, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Finite numbers of exactly this shape."""
    array = finite_array(given(values, name), name, len(shape))
    if array.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, but has {array.shape}.")
    return array


def with_gaps(values: ArrayLike | None, name: str, axes: str) -> np.ndarray:
    """Numbers or NaN by ``axes``, such as "trader, asset", and perhaps by period before them."""
    values = given(values, name)
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a session or an array of numbers: {error}.") from None
    if array.ndim - axes.count(",") not in (1, 2) or not array.size:
        raise InputError(
            f"{name} must have the shape ({axes}) or (period, {axes}), but has {array.shape}."
        )
    finite_array(np.where(np.isnan(array), 0, array), name, array.ndim)
    return array


def holdings_array(values: ArrayLike | None, name: str = "holdings") -> np.ndarray:
    """Holdings, in which a trader who is absent has NaN for every asset."""
    array = with_gaps(values, name, "trader, asset")
    missing = np.isnan(array)
    if (partly := missing & ~missing.all(axis=-1, keepdims=True)).any():
        raise InputError(
            f"{name}{np.argwhere(partly)[0].tolist()} is NaN, but not the trader's other assets. "
            "Give 0 for none, and NaN in every asset for a trader who is absent."
        )
    return array


def prices_for(holdings: np.ndarray, values: ArrayLike | None) -> np.ndarray:
    """A price for each period and asset of the holdings."""
    prices = with_gaps(values, "prices", "asset")
    if prices.shape != (shape := (*holdings.shape[:-2], holdings.shape[-1])):
        raise InputError(
            f"Holdings of shape {holdings.shape} need prices of shape {shape}, not {prices.shape}."
        )
    return prices


def risk_aversion_for(holdings: np.ndarray, values: ArrayLike | None) -> np.ndarray:
    """A b_n for each trader of the holdings; one number stands for all."""
    count = holdings.shape[-2]
    each = np.full(count, values) if np.isscalar(values) else values
    array = shaped(each, "risk_aversion", (count,))
    if (array < 0).any():
        raise InputError(f"risk_aversion cannot be negative, but one is {array.min():g}.")
    return array


def covariance_matrix(values: ArrayLike | None, count: int, name: str = "covariance") -> np.ndarray:
    """A symmetric matrix without negative variances."""
    matrix = shaped(values, name, (count, count))
    rounding = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError(f"{name} must be symmetric and positive semi-definite.")
    return matrix


def given_moments(mean: ArrayLike | None, covariance: ArrayLike | None, count: int) -> Moments:
    """μ and Δ of ``count`` risky assets."""
    return Moments(shaped(mean, "mean", (count,)), covariance_matrix(covariance, count))


def invertible(moments: Moments) -> Moments:
    """The same moments, if demands are defined: that takes Δ⁻¹."""
    if not is_positive_definite(moments.covariance):
        raise InputError(
            "The covariance of the risky payoffs is singular: some mix of these assets is "
            "riskless. Leave out the riskless or redundant asset."
        )
    return moments


def given(values: ArrayLike | None, name: str) -> ArrayLike:
    """An argument that only a session can do without."""
    if values is None:
        raise InputError(f"Without a session, {name} must be given.")
    return values
