"""Two estimates of the weighting matrix A = (b^N)²·E[εε′], a matrix a period (section 3.2).

Both need each trader's risk tolerance γ_n = 1/b_n, and both take b^N as the inverse of the mean
γ_n of those present. ``holdings`` is by period, trader and asset, and ``demand`` is
Δ⁻¹(μ − p_t) by period and asset. What cannot be estimated is NaN.
"""

import numpy as np

from cda.analysis.capm.theory import present
from cda.analysis.convergence import ratio

_ROUNDING = 1e-9


def least_squares(holdings: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """A from the residuals z_nt − γ_n·Δ⁻¹(μ − p_t), with γ_n fitted on the other periods."""
    products = np.nansum(holdings * demand[:, None], axis=2)
    squares = present(holdings) * (demand**2).sum(axis=1, keepdims=True)
    tolerance = ratio(products.sum(axis=0) - products, squares.sum(axis=0) - squares)
    tolerance[~present(holdings)] = np.nan
    residuals = holdings - tolerance[:, :, None] * demand[:, None]
    return _times_b_squared(_covariance(residuals, residuals), tolerance)


def eigenvector(holdings: np.ndarray, demand: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The paper's A (eq. 19-21), with γ from the factor in holdings (eq. 26-28).

    ``variance`` is v_j of eq. 28. Negative tolerances are set to 0, as in the paper's note 7.
    """
    loadings = np.array(list(map(_loadings, np.moveaxis(holdings, 2, 0), demand.T)))
    fitted = np.maximum(ratio(loadings, np.sqrt(variance)[:, None]).mean(axis=0), 0)
    tolerance = np.where(present(holdings), fitted, np.nan)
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
    both = (present(left) & present(right))[:, :, None]
    left, right = (_centered(np.where(both, side, np.nan), axis=1) for side in (left, right))
    return ratio(left.swapaxes(1, 2) @ right, both.sum(axis=1, keepdims=True))


def _times_b_squared(errors: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    mean = ratio(np.nansum(tolerance, axis=1), (~np.isnan(tolerance)).sum(axis=1))
    return ratio(errors, mean[:, None, None] ** 2)
