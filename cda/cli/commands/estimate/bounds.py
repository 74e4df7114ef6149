"""``cda estimate bounds``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cda.cli import figures, options
from cda.cli.output import print_json, say
from cda.cli.reading import Reading, table_options
from cda.cli.returns import Net, Percent
from cda.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cda.analysis.bounds.assets import Assets
    from cda.cli.bounds import Data, Request

_ROWS_PRINTED, _POINTS_DRAWN = 11, 61


@table_options
def command(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A table, or a session folder.")],
    returns: Annotated[
        str | None,
        typer.Option(metavar="COLS", help="The assets. By default, all columns of numbers."),
    ] = None,
    net: Net = False,
    percent: Percent = False,
    mean: Annotated[
        list[float] | None,
        typer.Option(
            metavar="V", help="A mean of the discount factor. Repeatable; by default a grid."
        ),
    ] = None,
    positive: Annotated[
        bool, typer.Option("--positive", help="Admit only non-negative discount factors.")
    ] = False,
    no_short: Annotated[
        str | None, typer.Option(metavar="COLS", help="Assets that cannot be sold short, or all.")
    ] = None,
    spread: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[COLS=]S", help="Bid-ask spread as a share of the price. Repeatable."
        ),
    ] = None,
    excess: Annotated[
        str | None, typer.Option(metavar="COLS", help="Differences of returns, which cost nothing.")
    ] = None,
    prices: Annotated[
        str | None,
        typer.Option(metavar="COLS", help="Each asset's price; --returns are then payoffs."),
    ] = None,
    bids: Annotated[
        str | None, typer.Option(metavar="COLS", help="What a seller of each asset gets.")
    ] = None,
    hac_lags: Annotated[
        int | None, typer.Option(metavar="N", help="Newey-West lags. By default 4(T/100)^(2/9).")
    ] = None,
    multipliers: Annotated[
        bool, typer.Option("--multipliers", help="Add the multipliers and their covariance.")
    ] = False,
    risk_neutral: Annotated[
        bool, typer.Option("--risk-neutral", help="Test whether a constant prices the assets.")
    ] = False,
    subset: Annotated[
        str | None, typer.Option(metavar="COLS", help="Test whether these alone set the bound.")
    ] = None,
    candidate: Annotated[
        str | None, typer.Option(metavar="COL", help="Test and measure a model's discount factor.")
    ] = None,
    factors: Annotated[
        list[str] | None,
        typer.Option(metavar="COLS", help="Fit a linear factor model. Twice: compare two."),
    ] = None,
    plot: figures.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Bound the volatility of any discount factor that prices the assets, and test models of it.

    The estimators are Hansen, Heaton and Luttmer's (1993). COLS are comma-separated names.
    """
    from cda.analysis import bounds
    from cda.analysis.bounds.market import prepare
    from cda.cli.bounds import Request, columns

    target = figures.Target("--plot", plot, force, path)
    if len(factors := factors or []) > 2:
        raise InputError("--factors can be given once, or twice to compare two models.")
    request = Request(
        returns, net, percent, excess, prices, bids, spread or [], no_short, candidate, factors
    )
    data = _read(path, reading, request, bool(mean))
    assets = prepare(data.payoffs, positive, hac_lags=hac_lags, **data.market)
    region = bounds.feasible_region(assets, mean or None, positive=positive, points=_ROWS_PRINTED)
    feasible = region.bounds.loc[region.bounds["sigma"] < float("inf"), "mean"].tolist()
    means: list[Any] = feasible if mean else [None]
    more: dict[str, Any] = {}
    if multipliers:
        more["multipliers"] = [bounds.volatility_bound(assets, v, positive=positive) for v in means]
    if risk_neutral:
        more["risk_neutrality"] = [bounds.risk_neutrality_test(assets, v) for v in means]
    if names := columns(data.table, subset):
        more["subset"] = [
            bounds.region_subset_test(assets, names, v, positive=positive) for v in means
        ]
    more |= _models(assets, data, request, positive)
    try:
        target.plot(lambda: _chart(assets, positive, mean, more.get("candidate")))
    finally:
        if as_json:
            print_json(region.to_dict() | more)
        else:
            parts = [
                part if isinstance(part, list) else [part] for part in (region, *more.values())
            ]
            say("\n\n".join(result.summary() for part in parts for result in part))


def _read(path: Path, reading: Reading, request: "Request", has_means: bool) -> "Data":
    from cda.cli.bounds import from_session, from_table
    from cda.readers.tables import read_table
    from cda.session import is_saved, load

    if not is_saved(path):
        return from_table(read_table(path, **reading), request)
    for name in reading:
        raise InputError(f"--{name.replace('_', '-')} applies to a file, and {path} is a session.")
    return from_session(load(path), request, has_means)


def _models(assets: "Assets", data: "Data", request: "Request", positive: bool) -> dict[str, Any]:
    from cda.analysis import bounds
    from cda.cli.bounds import columns

    found: dict[str, Any] = {}
    if names := columns(data.table, request.candidate):
        if len(names) > 1:
            raise InputError("--candidate takes one column.")
        m = data.table[names[0]]
        found["candidate"] = bounds.discount_factor_test(assets, m, positive=positive)
        found["specification_error"] = bounds.specification_error_bound(
            assets, m, positive=positive
        )
    if tables := [data.table[columns(data.table, text)] for text in request.factors]:
        found["models"] = [bounds.minimum_distance(assets, f, positive=positive) for f in tables]
    if len(tables) == 2:
        found["comparison"] = bounds.compare_models(*found["models"])
    return found


def _chart(assets: "Assets", positive: bool, means: list[float] | None, candidate: Any) -> "Figure":
    from cda.analysis.bounds import feasible_region
    from cda.plots.bounds import feasible_region_chart

    grid = None if assets.price.any() else means  # excess returns alone have no natural range
    region = feasible_region(assets, grid, positive=positive, points=_POINTS_DRAWN)
    marks = {"Candidate": (candidate.mean, candidate.sigma)} if candidate else {}
    return feasible_region_chart(region, marks)
