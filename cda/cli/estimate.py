"""The commands of ``cda estimate``."""

import functools
import inspect
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cda import analysis, plots
from cda.cli import figures, options
from cda.cli.options import Command, Reading, argument, flag, option, session_options, table_options
from cda.cli.printing import note, print_json, print_result, say
from cda.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cda.analysis.bounds.assets import Assets
    from cda.analysis.learning.facts import PriceFacts

_POINTS_DRAWN = 61


@table_options
def estimate_bounds(
    path: Annotated[Path, argument("PATH", "A table, or a session folder.")],
    returns: Annotated[
        str | None, option("COLS", "The assets. By default, all columns of numbers.")
    ] = None,
    net: options.Net = False,
    percent: options.Percent = False,
    mean: Annotated[
        list[float] | None,
        option("V", "A mean of the discount factor. Repeatable; by default a grid."),
    ] = None,
    positive: Annotated[
        bool, flag("--positive", "Admit only non-negative discount factors.")
    ] = False,
    no_short: Annotated[
        str | None, option("COLS", "Assets that cannot be sold short, or all.")
    ] = None,
    spread: Annotated[
        list[str] | None, option("[COLS=]S", "Bid-ask spread as a share of the price. Repeatable.")
    ] = None,
    excess: Annotated[
        str | None, option("COLS", "Differences of returns, which cost nothing.")
    ] = None,
    prices: Annotated[
        str | None, option("COLS", "Each asset's price; --returns are then payoffs.")
    ] = None,
    bids: Annotated[str | None, option("COLS", "What a seller of each asset gets.")] = None,
    hac_lags: Annotated[
        int | None, option("N", "Newey-West lags. By default 4(T/100)^(2/9).")
    ] = None,
    multipliers: Annotated[
        bool, flag("--multipliers", "Add the multipliers and their covariance.")
    ] = False,
    risk_neutral: Annotated[
        bool, flag("--risk-neutral", "Test whether a constant prices the assets.")
    ] = False,
    subset: Annotated[str | None, option("COLS", "Test whether these alone set the bound.")] = None,
    candidate: Annotated[
        str | None, option("COL", "Test and measure a model's discount factor.")
    ] = None,
    factors: Annotated[
        list[str] | None, option("COLS", "Fit a linear factor model. Twice: compare two.")
    ] = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Bound the volatility of any discount factor that prices the assets, and test models of it.

    The estimators are Hansen, Heaton and Luttmer's (1993). COLS are comma-separated names.
    """
    from cda.analysis.bounds.tables import Request, estimate_from_file

    target = figures.Target("--plot", plot, force, path)
    columns = (returns, excess, prices, bids, no_short, _spreads(spread or []), subset, candidate)
    request = Request(*columns, factors or [], mean or None, positive, multipliers, risk_neutral)
    assets, results = estimate_from_file(
        path, reading, request, note, net=net, percent=percent, hac_lags=hac_lags
    )
    try:
        target.plot(lambda: _chart(assets, positive, mean, results.get("candidate")))
    finally:
        if as_json:
            print_json(results.pop("region").to_dict() | results)
        else:
            parts = [part if isinstance(part, list) else [part] for part in results.values()]
            say("\n\n".join(result.summary() for part in parts for result in part))


def _spreads(items: list[str]) -> dict[str, float]:
    spreads = {}
    for item in items:
        names, _, size = item.rpartition("=")
        try:
            spreads[names] = float(size.removesuffix("%")) / (100 if size.endswith("%") else 1)
        except ValueError:
            raise InputError(f"--spread takes 0.01, 1% or COLS=0.01, but got {item!r}.") from None
    if "" in spreads and len(items) > 1:
        raise InputError("Give one --spread for all assets, or several as COLS=SIZE.")
    return spreads


def _chart(assets: "Assets", positive: bool, means: list[float] | None, candidate: Any) -> "Figure":
    grid = None if assets.price.any() else means  # excess returns alone have no natural range
    region = analysis.feasible_region(assets, grid, positive=positive, points=_POINTS_DRAWN)
    marks = {"Candidate": (candidate.mean, candidate.sigma)} if candidate else {}
    return plots.feasible_region_chart(region, marks)


@session_options
def capm(
    path: Annotated[Path, argument("PATH", "A portfolio session's folder, or a file of trades.")],
    weighting: Annotated[
        str,
        option(
            "least-squares|eigenvector", "The paper's eigenvector weighting does not hold its size."
        ),
    ] = "least-squares",
    price_noise: Annotated[
        float | None,
        option(
            "SD",
            "The error allowed in each closing price: by default what the tick causes; "
            "0 is the paper's test.",
        ),
    ] = None,
    numeraire: Annotated[
        str, option("ASSET", "The riskless asset that sets the interest rate.")
    ] = "cash",
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Test the CAPM on closing prices and holdings, and estimate risk aversion, by period.

    This is the structural GMM test of Bossaerts, Plott and Zame (2001). With a file of trades,
    give --holdings and --payoffs too.
    """
    from cda.readers.sessions import read_session

    session = read_session(path, **reading)
    result = analysis.capm_test(
        session, weighting=weighting, price_noise=price_noise, numeraire=numeraire
    )
    print_result(result, as_json)


@table_options
def euler(
    path: Annotated[Path, argument("PATH", "A data file or a saved session.")],
    growth: Annotated[str | None, option("COL", "Consumption growth, C_t / C_t-1.")] = None,
    consumption: Annotated[
        str | None,
        option("COL", "Consumption levels: one series, or a row a household and period."),
    ] = None,
    returns: Annotated[str | None, option("COLS", "Asset returns, comma-separated.")] = None,
    risk_free: Annotated[str | None, option("COL", "The risk-free return over the period.")] = None,
    net: options.Net = False,
    percent: options.Percent = False,
    lags: Annotated[
        int | None, option("N", "Lags of growth and returns as instruments (0, or 1 if needed).")
    ] = None,
    instruments: Annotated[
        str | None, option("COLS", "More instruments. Each is lagged one period for you.")
    ] = None,
    delta: Annotated[
        bool | None,
        flag(
            "--delta/--no-delta",
            "Estimate delta, or price excess returns only (the default for a panel).",
        ),
    ] = None,
    method: Annotated[str, option("gmm|tilting", "GMM, or exponential tilting.")] = "gmm",
    weights: Annotated[
        str | None, option("identity|two-step|iterated", "Default two-step; identity for a panel.")
    ] = None,
    hac_lags: Annotated[
        int | None, option("N", "Newey-West lags. Default 0; their rule of thumb for a panel.")
    ] = None,
    centred: Annotated[bool, flag("--centred", "Centre the moments in their covariance.")] = False,
    grid: Annotated[
        str | None, option("LOW,HIGH", "Search this range of gamma first, in place of 0,20.")
    ] = None,
    discount_factor: Annotated[
        str | None, option("mu|imrs|cohort|representative", "How a panel is averaged (mu).")
    ] = None,
    cohorts: Annotated[int | None, option("N", "Age groups of the cohort factor (5).")] = None,
    period: Annotated[str | None, option("COL", "A panel's periods.")] = None,
    household: Annotated[str | None, option("COL", "A panel's households.")] = None,
    age: Annotated[str | None, option("COL", "A panel's ages, counted in periods.")] = None,
    returns_file: Annotated[
        Path | None, option("FILE", "A panel's returns and instruments by period, if kept apart.")
    ] = None,
    base: Annotated[
        float | None, option("AMOUNT", "Add this to every consumption or earnings in a panel.")
    ] = None,
    bootstrap: Annotated[int, option("N", "Bootstrap samples; 0 for none.")] = 500,
    seed: Annotated[int, option("N", "The bootstrap's seed.")] = 0,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Estimate risk aversion (gamma) and the discount factor (delta) from Euler equations.

    Takes aggregate series (--growth), a household panel (--consumption), or a session, whose
    traders are the panel. Warns of the signs of a spurious estimate in Toda and Walsh (2017).
    """
    from cda.analysis.euler.tables import Columns, estimate_from_file

    target = figures.Target("--plot", plot, force, [path, returns_file])
    names = Columns(
        _split(returns), risk_free, _split(instruments), growth, consumption, period, household, age
    )
    shared: dict[str, Any] = {"lags": lags, "estimate_delta": delta, "method": method}
    shared |= {"hac_lags": hac_lags, "centred": centred, "grid": _grid(grid)}
    shared |= {"weights": weights, "net": net, "percent": percent}
    for_panel = {"discount_factor": discount_factor, "cohorts": cohorts, "base": base}
    result = estimate_from_file(path, returns_file, reading, names, for_panel, **shared)
    with warnings.catch_warnings():
        if not as_json:  # the summary ends with the same warnings
            warnings.simplefilter("ignore", UserWarning)
        checks = analysis.euler_diagnostics(result, bootstrap=bootstrap, seed=seed)
    try:
        target.plot(lambda: plots.criterion_chart(checks))
    finally:
        if as_json:
            print_json({**result.to_dict(), "diagnostics": checks})
        else:
            say(f"{result.summary()}\n\n{checks.summary()}")
            if checks.warnings:
                note("Warning: the estimate may be spurious; see the last lines of the output.")


def _split(names: str | None) -> list[str]:
    return [name.strip() for name in (names or "").split(",") if name.strip()]


def _grid(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--grid takes two numbers, such as 0,100, but got {text!r}.") from None
    return [low + (high - low) * step / 100 for step in range(100)] + [high]


def series_options(command: Command) -> Command:
    """Give a command PATH and the options of ``_read_facts``, whose result is its ``facts``."""
    shared = inspect.signature(_read_facts).parameters
    path, *others = shared.values()
    own = [each for name, each in inspect.signature(command).parameters.items() if name != "facts"]

    @functools.wraps(command)
    def reading_first(**arguments: Any) -> None:
        facts = _read_facts(**{name: arguments.pop(name) for name in shared})
        command(**arguments, facts=facts)

    reading_first.__signature__ = inspect.Signature([path, *own, *others])  # type: ignore[attr-defined]
    return table_options(reading_first)


def _read_facts(
    path: Annotated[
        Path,
        argument(
            "PATH",
            "A session folder, Goyal and Welch's or Shiller's workbook, or a table of prices "
            "and dividends.",
        ),
    ],
    start: Annotated[
        str | None, option("DATE", "First period: 1927Q2, 1927 or a period number.", "--from")
    ] = None,
    end: Annotated[str | None, option("DATE", "Last period.", "--to")] = None,
    hac_lags: Annotated[int | None, option("N", "Newey-West lags. By default, 12 n^(1/3).")] = None,
    date: Annotated[str | None, option("COL", "A table's column of dates.")] = None,
    price: Annotated[str | None, option("COL", "Its column of prices.")] = None,
    dividend: Annotated[
        str | None, option("COL", "Its column of the dividends paid in each period.")
    ] = None,
    risk_free: Annotated[
        str | None, option("COL", "Its column of risk-free returns over each period.")
    ] = None,
    cpi: Annotated[str | None, option("COL", "Its price index, to deflate by.")] = None,
    annual_dividends: Annotated[
        bool, flag("--annual-dividends", "Each row holds twelve months' dividends.")
    ] = False,
    frequency: Annotated[
        str | None,
        option("monthly|quarterly|annual", "What an undated row is. By default, a quarter."),
    ] = None,
    net: options.Net = False,
    percent: options.Percent = False,
    *,
    reading: Reading,
) -> "PriceFacts":
    from cda.readers.series import read_series

    columns = {"date": date, "price": price, "dividend": dividend, "risk_free": risk_free}
    data = read_series(path, columns | {"cpi": cpi}, annual_dividends, **reading)
    return analysis.price_facts(
        data, net=net, percent=percent, frequency=frequency, start=start, end=end, hac_lags=hac_lags
    )


@series_options
def estimate_facts(
    context: typer.Context,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    facts: "PriceFacts",
) -> None:
    """Ten statistics of prices and dividends, with standard errors.

    They are those of Adam, Marcet and Nicolini: the level, volatility and persistence of the
    price-dividend ratio, returns, their predictability, and dividend growth.
    """
    target = figures.Target("--plot", plot, force, context.params["path"])
    try:
        target.plot(lambda: plots.price_dividend_chart(facts))
    finally:
        print_result(facts, as_json)


@series_options
def learning(
    gamma: Annotated[
        float | None, option("G", "Relative risk aversion. By default a session's own, or 5.")
    ] = None,
    exclude: Annotated[
        list[str] | None, option("NAMES", "Statistics not to match, such as mean_bond_return.")
    ] = None,
    weights: Annotated[
        str, option("data|diagonal|simulated", "The covariance that weights the statistics.")
    ] = "data",
    max_pd: Annotated[
        float | None, option("X", "The model's highest P/D. By default 500, or 125 for years.")
    ] = None,
    paths: Annotated[int, option("N", "Simulated paths.")] = 1000,
    seed: Annotated[int, option("N", "Random seed of the simulated paths.")] = 0,
    as_json: options.Json = False,
    *,
    facts: "PriceFacts",
) -> None:
    """Fit the model of learning from prices by simulated moments.

    Estimates Adam, Marcet and Nicolini's discount factor, gain and dividend process from the ten
    statistics of cda estimate facts, and tests the fit.
    """
    names = [name.strip() for given in exclude or () for name in given.split(",")]
    result = analysis.estimate_learning(
        facts, gamma=gamma, exclude=names, weights=weights, max_pd=max_pd, paths=paths, seed=seed
    )
    print_result(result, as_json)
