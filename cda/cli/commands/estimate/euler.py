"""``cda estimate euler``."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cda import plots
from cda.cli import figures, options
from cda.cli.output import note, print_json, say
from cda.cli.reading import Reading, table_options
from cda.cli.returns import Net, Percent
from cda.errors import InputError

if TYPE_CHECKING:
    from cda.analysis.euler.fit import EulerResult
    from cda.analysis.euler.tables import Columns


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


@table_options
def command(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A data file or a saved session.")],
    growth: Annotated[str | None, _option("COL", "Consumption growth, C_t / C_t-1.")] = None,
    consumption: Annotated[
        str | None,
        _option("COL", "Consumption levels: one series, or a row a household and period."),
    ] = None,
    returns: Annotated[str | None, _option("COLS", "Asset returns, comma-separated.")] = None,
    risk_free: Annotated[
        str | None, _option("COL", "The risk-free return over the period.")
    ] = None,
    net: Net = False,
    percent: Percent = False,
    lags: Annotated[
        int | None, _option("N", "Lags of growth and returns as instruments (0, or 1 if needed).")
    ] = None,
    instruments: Annotated[
        str | None, _option("COLS", "More instruments. Each is lagged one period for you.")
    ] = None,
    delta: Annotated[
        bool | None,
        typer.Option(
            "--delta/--no-delta",
            help="Estimate delta, or price excess returns only (the default for a panel).",
        ),
    ] = None,
    method: Annotated[str, _option("gmm|tilting", "GMM, or exponential tilting.")] = "gmm",
    weights: Annotated[
        str | None, _option("identity|two-step|iterated", "Default two-step; identity for a panel.")
    ] = None,
    hac_lags: Annotated[
        int | None, _option("N", "Newey-West lags. Default 0; their rule of thumb for a panel.")
    ] = None,
    centred: Annotated[
        bool, typer.Option("--centred", help="Centre the moments in their covariance.")
    ] = False,
    grid: Annotated[
        str | None, _option("LOW,HIGH", "Search this range of gamma first, in place of 0,20.")
    ] = None,
    discount_factor: Annotated[
        str | None, _option("mu|imrs|cohort|representative", "How a panel is averaged (mu).")
    ] = None,
    cohorts: Annotated[int | None, _option("N", "Age groups of the cohort factor (5).")] = None,
    period: Annotated[str | None, _option("COL", "A panel's periods.")] = None,
    household: Annotated[str | None, _option("COL", "A panel's households.")] = None,
    age: Annotated[str | None, _option("COL", "A panel's ages, counted in periods.")] = None,
    returns_file: Annotated[
        Path | None, _option("FILE", "A panel's returns and instruments by period, if kept apart.")
    ] = None,
    base: Annotated[
        float | None, _option("AMOUNT", "Add this to every consumption or earnings in a panel.")
    ] = None,
    bootstrap: Annotated[int, _option("N", "Bootstrap samples; 0 for none.")] = 500,
    seed: Annotated[int, _option("N", "The bootstrap's seed.")] = 0,
    plot: figures.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
    *,
    reading: Reading,
) -> None:
    """Estimate risk aversion (gamma) and the discount factor (delta) from Euler equations.

    Takes aggregate series (--growth), a household panel (--consumption), or a session, whose
    traders are the panel. Warns of the signs of a spurious estimate in Toda and Walsh (2017).
    """
    from cda.analysis.euler.tables import Columns
    from cda.session import is_saved

    target = figures.Target("--plot", plot, force, [path, returns_file])
    names = Columns(
        _split(returns), risk_free, _split(instruments), growth, consumption, period, household, age
    )
    shared: dict[str, Any] = {"lags": lags, "estimate_delta": delta, "method": method}
    shared |= {"hac_lags": hac_lags, "centred": centred, "grid": _grid(grid)}
    shared |= {"weights": weights, "net": net, "percent": percent}
    for_panel = _given(discount_factor=discount_factor, cohorts=cohorts, base=base)
    if cohorts is not None:
        for_panel.setdefault("discount_factor", "cohort")
    if is_saved(path):
        _refuse("a session", {**names._asdict(), "returns_file": returns_file, **reading})
        result = _from_session(path, shared | for_panel)
    else:
        result = _from_file((path, returns_file), reading, names, shared, for_panel)
    _report(result, {"bootstrap": bootstrap, "seed": seed}, target, as_json)


def _from_session(path: Path, settings: dict[str, Any]) -> "EulerResult":
    from cda.analysis.euler import panel_euler_gmm
    from cda.session import load

    return panel_euler_gmm(load(path), **settings)


def _from_file(
    paths: tuple[Path, Path | None],
    reading: Reading,
    names: "Columns",
    shared: dict[str, Any],
    for_panel: dict[str, Any],
) -> "EulerResult":
    from cda.analysis.euler import euler_gmm, factors, panel_euler_gmm, tables
    from cda.readers.tables import read_table

    table = read_table(paths[0], **reading)
    if (names.growth is None) == (names.consumption is None) or not names.returns:
        raise InputError(
            "Name the columns: --returns, and either --growth or --consumption. The file has: "
            f"{', '.join(map(str, table.columns[:30]))}."
        )
    if not tables.is_panel(table, names):
        only = {"household": names.household, "age": names.age, "returns_file": paths[1]}
        _refuse("one series of growth or consumption", for_panel | only)
        return euler_gmm(**tables.aggregate_arguments(table, names), **shared)
    rates = table if paths[1] is None else read_table(paths[1])
    with_ages = for_panel.get("discount_factor") in factors.USE_AGES
    data = tables.panel_arguments(table, rates, names, with_ages=with_ages)
    return panel_euler_gmm(**data, **shared, **for_panel)


def _report(
    result: "EulerResult", draws: dict[str, int], target: figures.Target, as_json: bool
) -> None:
    from cda.analysis.euler import euler_diagnostics

    with warnings.catch_warnings():
        if not as_json:  # the summary ends with the same warnings
            warnings.simplefilter("ignore", UserWarning)
        checks = euler_diagnostics(result, **draws)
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


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None and value != []}


def _refuse(data: str, values: dict[str, Any]) -> None:
    if given := [f"--{name.replace('_', '-')}" for name in _given(**values)]:
        raise InputError(f"Leave out {', '.join(given)}, which cannot apply to {data}.")


def _grid(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--grid takes two numbers, such as 0,100, but got {text!r}.") from None
    return [low + (high - low) * step / 100 for step in range(100)] + [high]
