"""Do two models have the same specification error? (IV.D)"""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from cda.analysis.bounds.estimate import Estimate, sample
from cda.analysis.bounds.fit import Fit
from cda.analysis.bounds.specification import SpecificationError
from cda.analysis.result import Display
from cda.errors import InputError


@dataclass(frozen=True, repr=False)
class ModelComparison(Estimate):
    """``difference`` is δ₁² − δ₂², so it is negative if the first model is the nearer."""

    distances: tuple[float, float]
    difference: float
    se: float
    statistic: float
    p_value: float

    def _display(self) -> Display:
        facts = {
            "first model's distance": self.distances[0],
            "second model's distance": self.distances[1],
            "difference of squares": self.difference,
            "standard error": self.se,
            "z": self.statistic,
            "p-value (two-tailed)": self.p_value,
        }
        facts |= self._sample_facts()
        return Display("Test of equal specification errors", facts, {}, self.notes)


def compare_models(first: SpecificationError, second: SpecificationError) -> ModelComparison:
    """Test (4.14), δ₁ = δ₂, for two misspecified models of which neither contains the other.

    Each is a result of ``minimum_distance`` or ``specification_error_bound``, on the same data.
    """
    if not isinstance(first, SpecificationError) or not isinstance(second, SpecificationError):
        raise InputError(
            "compare_models takes two results of minimum_distance or specification_error_bound."
        )
    one, two = first._fit, second._fit
    if one.positive != two.positive or not all(
        np.array_equal(getattr(one.assets, part), getattr(two.assets, part))
        for part in ("x", "q", "constrained", "weights", "hac_lags")
    ):
        raise InputError(
            "The two models must be fitted to the same payoffs, prices and frictions, with the "
            "same positivity and HAC lags."
        )
    difference = one.distance**2 - two.distance**2
    se = one.assets.standard_error(one.criterion - two.criterion)
    statistic = difference / se if se > 0 else np.nan
    if _contains(one, two) or _contains(two, one):
        statistic = np.nan
        warnings.warn(
            "One model contains the other, so the difference is not normal and has no p-value. "
            "Test the larger model's extra parameters with their standard errors.",
            stacklevel=2,
        )
    p_value = float(2 * scipy.special.ndtr(-abs(statistic)))
    distances = (one.distance, two.distance)
    fields = sample(one.assets, one.positive)
    return ModelComparison(distances, difference, se, statistic, p_value, **fields)


def _contains(larger: Fit, smaller: Fit) -> bool:
    """Whether the smaller model lies in the larger's tangent plane, as nested linear ones do."""
    inner = np.column_stack([smaller.y - larger.y, smaller.gradient])
    outside = inner - larger.gradient @ np.linalg.lstsq(larger.gradient, inner)[0]
    scale = np.linalg.norm(np.column_stack([smaller.y, smaller.gradient]), axis=0)
    return bool((np.linalg.norm(outside, axis=0) <= 1e-8 * scale).all())
