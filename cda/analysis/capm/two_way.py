"""Table 5: does the GMM test reject in the periods when prices are far from the CAPM?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cda.analysis.capm import checks, theory
from cda.analysis.capm.panel import Panel
from cda.analysis.capm.structural import capm_test
from cda.analysis.result import Display, Result
from cda.errors import InputError
from cda.session import Session

_LEVELS = ("p > 0.05", "0.01 < p ≤ 0.05", "p ≤ 0.01")
_THIRDS = ("farthest", "medium", "closest")


@dataclass(frozen=True, repr=False)
class TwoWayTest(Result):
    """``counts`` has a row for each level of significance and a column for each third."""

    chi2: float
    degrees_of_freedom: int
    p_value: float
    counts: pd.DataFrame

    def _display(self) -> Display:
        facts = {
            "Chi-square": self.chi2,
            "Degrees of freedom": self.degrees_of_freedom,
            "p-value": self.p_value,
        }
        notes = []
        if not self.degrees_of_freedom:
            notes.append("All periods fall in one row or one column, so there is nothing to test.")
        title = "Structural test against distance from CAPM pricing"
        return Display(title, facts, {"Periods": self.counts}, notes)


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
        checks.refuse_beside_session(gaps=gaps, experiments=experiments)
        counts = sum((_classify_session(session) for session in sessions), np.zeros((3, 3), int))
    elif gaps is None and experiments is None:
        counts = checks.shaped(data, "counts (or else give gaps)", (3, 3))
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
        checks.with_gaps(p_values, "p-values", "period"),
        checks.with_gaps(gaps, "gaps", "period"),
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
