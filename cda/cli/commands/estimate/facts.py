"""``cda estimate facts``."""

from typing import TYPE_CHECKING

import typer

from cda import plots
from cda.cli import figures, options
from cda.cli.output import print_result
from cda.cli.series import series_options

if TYPE_CHECKING:
    from cda.analysis.learning.facts import PriceFacts


@series_options
def command(
    context: typer.Context,
    plot: figures.Plot = None,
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
