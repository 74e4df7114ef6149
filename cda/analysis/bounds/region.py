"""The feasible region of means and standard deviations (IV.A)."""

import warnings
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cda.analysis.bounds.arbitrage import ArbitrageBounds, admissible_means, why_inadmissible
from cda.analysis.bounds.assets import Assets
from cda.analysis.bounds.estimate import Estimate, cautions, sample
from cda.analysis.bounds.market import Market, Payoffs, prepare
from cda.analysis.bounds.volatility import (
    VolatilityBound,
    bound_at,
    checked_mean,
    fit_at,
    lowest_bound,
)
from cda.analysis.result import Display, cell
from cda.checks import check_level, finite_array
from cda.errors import InputError

MAX_MEANS = 2000


@dataclass(frozen=True, repr=False)
class FeasibleRegion(Estimate):
    """``bounds`` has a row a mean: sigma, se, a pointwise band at ``level``, and sigma's bias.

    ``sigma`` is infinite at a mean that no discount factor has. ``lowest`` is the region's lowest
    point (mean, sigma, se). ``arbitrage_bounds`` are NaN if the data hold an arbitrage.
    """

    bounds: pd.DataFrame
    level: float
    lowest: dict[str, float]
    arbitrage_bounds: ArbitrageBounds
    assets: list[str]

    def _display(self) -> Display:
        ends, lowest = self.arbitrage_bounds, self.lowest
        facts = {
            "assets": len(self.assets),
            **self._sample_facts(),
            "lowest bound": f"{cell(lowest['sigma'])} at a mean of {cell(lowest['mean'])}",
            "arbitrage bounds": "none: the data hold an arbitrage"
            if np.isnan(ends.lower)
            else f"mean from {cell(ends.lower)} to {cell(ends.upper)}",
        }
        band = {end: f"{end} {100 * self.level:g}%" for end in ("lower", "upper")}
        notes = cautions(*(self.bounds[name] for name in ("sigma", "se", "bias"))) + self.notes
        if self.bounds["se"].notna().any():
            notes.append("The band allows for the bias: its lower end is lower by that much.")
        table = self.bounds.rename(columns=band)
        return Display("Volatility bounds on the discount factor", facts, {"": table}, notes)


def feasible_region(
    payoffs: Payoffs,
    means: ArrayLike | None = None,
    *,
    positive: bool = False,
    points: int = 41,
    level: float = 0.95,
    **market: Unpack[Market],
) -> FeasibleRegion:
    """The volatility bound at each of ``means``, with a confidence band.

    By default the means are ``points`` values about the lowest bound, or just one if a riskless
    payoff fixes it. The other arguments are as for ``volatility_bound``.
    """
    check_level(level, 0.95)
    count = points if means is None else np.size(means)
    if not isinstance(count, int | np.integer) or not 1 <= count <= MAX_MEANS:
        raise InputError(f"The region takes from 1 to {MAX_MEANS:,} means, not {count}.")
    assets = prepare(payoffs, positive, **market)
    lowest, ends = lowest_bound(assets, positive), admissible_means(assets, True)
    if means is None:
        means = _grid(assets, lowest, ends if positive else admissible_means(assets, False), points)
    grid = [checked_mean(mean) for mean in finite_array(np.atleast_1d(means), "means")]
    priced = {} if assets.replicate_unit() is None else {lowest.mean: lowest}  # an estimated mean
    found = [priced.get(mean) or bound_at(assets, mean, positive) for mean in grid]
    if missed := [mean for mean, bound in zip(grid, found, strict=True) if bound is None]:
        reason = why_inadmissible(assets, missed[0], positive)
        if len(missed) == len(grid):
            raise InputError(reason)
        warnings.warn(f"{len(missed)} of the means have no finite bound. {reason}", stacklevel=2)
    nothing = (np.inf, np.nan, np.nan)
    sigma, se, bias = np.array([(b.sigma, b.se, b.bias) if b else nothing for b in found]).T
    lower, upper = confidence_band(sigma, se, bias, level)
    band = {"lower": lower, "upper": upper}
    return FeasibleRegion(
        bounds=pd.DataFrame({"mean": grid, "sigma": sigma, "se": se, **band, "bias": bias}),
        level=level,
        lowest={"mean": lowest.mean, "sigma": lowest.sigma, "se": lowest.se},
        arbitrage_bounds=ArbitrageBounds(*ends),
        assets=assets.names,
        **sample(assets, positive),
    )


def confidence_band(sigma: Any, se: Any, bias: Any, level: float) -> tuple[Any, Any]:
    """The normal interval of Proposition 3.2, extended down by the bias."""
    margin = scipy.special.ndtri((1 + level) / 2) * se
    return np.maximum(sigma - margin - np.fmax(bias, 0), 0), sigma + margin


def _grid(
    assets: Assets, lowest: VolatilityBound, ends: tuple[float, float], points: int
) -> np.ndarray:
    """Means on both sides of the lowest point, out to where the bound is a few times as high."""
    centre = lowest.mean
    if not assets.price.any():
        raise InputError("Every price is zero, so nothing sets the scale of m. Give the mean.")
    if points == 1 or ends[1] - ends[0] <= 1e-7 * abs(centre):
        return np.array([centre])
    left, right = (_reach(assets, lowest, end) for end in ends)
    grid = np.linspace(left, right, points)
    grid[np.abs(grid - centre).argmin()] = centre
    return grid


def _reach(assets: Assets, lowest: VolatilityBound, end: float) -> float:
    """How far the grid goes towards this end of the admissible means."""
    centre, height = lowest.mean, 2.5 * max(lowest.sigma, 0.1 * abs(lowest.mean))
    room = min(0.999 * abs(end - centre), 0.25 * abs(centre) or 1.0)
    outermost = centre + np.copysign(room, end - centre)

    def excess(mean: float) -> float:
        fit = fit_at(assets, mean, lowest.positive)
        return height if fit is None else fit.distance - height

    if room < 1e-7 * abs(centre):
        return centre
    if excess(outermost) <= 0:
        return outermost
    return scipy.optimize.brentq(excess, centre, outermost, xtol=1e-4 * room)
