"""The feasible region for the mean and standard deviation of a discount factor."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cda.analysis.bounds.region import FeasibleRegion
from cda.checks import finite_array
from cda.errors import InputError
from cda.plots.style import INK, SERIES, literal, new_figure

_RAYS = 3  # up to this many means are drawn one by one, and more as a curve


def feasible_region_chart(
    regions: FeasibleRegion | Mapping[str, FeasibleRegion],
    candidates: Mapping[str, ArrayLike] | None = None,
) -> Figure:
    """The volatility bound against the mean, with its confidence band and the arbitrage bounds.

    ``regions`` is a result of ``feasible_region``, or several by label. ``candidates`` marks
    models by label: each is a pair (mean, standard deviation), or a list of pairs to be joined.
    """
    if isinstance(regions, FeasibleRegion):
        regions = {"With positivity" if regions.positive else "Bound": regions}
    if not (
        isinstance(regions, Mapping)
        and regions
        and all(isinstance(region, FeasibleRegion) for region in regions.values())
    ):
        raise InputError("regions must be a result of feasible_region, or a dict of them by label.")
    figure, axes = new_figure(size=(7.5, 4.8))
    for (label, region), colour in zip(regions.items(), cycle(SERIES)):
        band = f", {100 * region.level:g}% band" if region.bounds["se"].notna().any() else ""
        _draw_boundary(axes, region, literal(label) + band, colour)
    for (label, points), marker in zip((candidates or {}).items(), cycle("D^sv")):
        pairs = finite_array(np.atleast_2d(points), f"candidates[{label!r}]", 2)
        if pairs.shape[1] != 2:
            raise InputError(f"candidates[{label!r}] must be pairs (mean, standard deviation).")
        style = {"color": INK, "marker": marker, "markersize": 5, "linewidth": 0.8}
        axes.plot(*pairs.T, label=f" {literal(label)}", clip_on=False, **style)
    curves = any(len(_finite(region)[0]) > _RAYS for region in regions.values())
    top = (1.12 if curves else 1.6) * axes.get_ylim()[1]
    axes.set(xlim=axes.get_xlim(), ylim=(0, top))
    for region, colour in zip(regions.values(), cycle(SERIES)):
        _shade(axes, region, colour, top)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set(xlabel="Mean of the discount factor", ylabel="Standard deviation")
    axes.set_title("Discount factors that price the assets lie above the bound", loc="left")
    axes.legend(frameon=False, loc="upper center" if curves else "upper left")
    return figure


def _finite(region: FeasibleRegion) -> list[np.ndarray]:
    rows = region.bounds[np.isfinite(region.bounds["sigma"])].sort_values("mean")
    return [rows[name].to_numpy() for name in ("mean", "sigma", "lower", "upper")]


def _draw_boundary(axes: Axes, region: FeasibleRegion, label: str, colour: str) -> None:
    mean, sigma, lower, upper = _finite(region)
    if len(mean) > _RAYS:
        axes.plot(mean, sigma, color=colour, linewidth=1.8, label=f" {label}", clip_on=False)
        axes.fill_between(mean, lower, upper, color=colour, alpha=0.25, linewidth=0)
    else:
        reach = [sigma - lower, upper - sigma]
        axes.errorbar(mean, sigma, reach, color=colour, fmt="o", capsize=4, label=f" {label}")


def _shade(axes: Axes, region: FeasibleRegion, colour: str, top: float) -> None:
    """The region itself: a ray for each of a few means, or else the area above the curve."""
    mean, sigma, *_ = _finite(region)
    if len(mean) > _RAYS:
        axes.fill_between(mean, sigma, top, color=colour, alpha=0.05, linewidth=0)
    else:
        axes.vlines(mean, sigma, top, color=colour, alpha=0.2, linewidth=5)
    left, right = axes.get_xlim()
    ends = {region.arbitrage_bounds.lower, region.arbitrage_bounds.upper}
    shown = [end for end in ends if left < end < right]
    if region.positive and len(ends) > 1 and shown:
        axes.vlines(shown, 0, top, colour, "dotted", label=" Arbitrage bound")
