"""A long-lived asset's price beside its dividend."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cda.analysis.learning.facts import PriceFacts
from cda.analysis.learning.history import Source, as_history
from cda.analysis.periods import period_column, period_trades
from cda.analysis.returns import closing_prices, require_dividends
from cda.plots import style
from cda.session import Session

_MARKED_PERIODS = 40


def price_dividend_chart(data: Source | PriceFacts, dividends: ArrayLike | None = None) -> Figure:
    """The price-dividend ratio, and below it the growth of the price and of the dividend.

    ``data`` is a session, or anything else that ``price_facts`` takes or returns. The ratio is
    drawn against its rational value where that is known, and otherwise against its mean.
    """
    if isinstance(data, Session):
        table, name = _session_table(data), style.session_title(data)
    elif isinstance(data, PriceFacts):
        table, name = data._history.table, style.literal(data.source)
        table = table.iloc[data._history.row(data.start, "start") :][: data.n]
    else:
        history = as_history(data, dividends)
        table, name = history.table, style.literal(history.name)
    when, unit = table.index, "Period"
    if isinstance(when, pd.PeriodIndex):
        when, unit = when.year + (when.month - 1) / 12 * (when.freqstr[0] != "Y"), "Year"
    dividend = table["dividend"].where(table["dividend"] > 0)
    ratio = table["price"] / dividend
    marker = "o" if len(table) <= _MARKED_PERIODS else None

    figure, (above, below) = style.new_figure(2, 1, (10, 5.6), sharex=True, height_ratios=[3, 2])
    above.plot(when, ratio, color=style.TRADE, marker=marker, markersize=3, label="Closing price")
    if "rational" in table and table["rational"].notna().any():
        level, label = table["rational"] / dividend, "Rational expectations"
    else:
        level, label = np.full(len(table), ratio.mean()), "Mean"
    above.plot(when, level, color=style.THEORY, linestyle="--", label=label)
    above.set(ylabel="Price / dividend")
    above.set_ylim(0, 1.05 * above.get_ylim()[1])
    above.set_title(name, loc="left")
    for values, color, label in (
        (table["price"], style.BLUE, "Price"),
        (dividend, style.ORANGE, "Dividend"),
    ):
        growth = 100 * (values / values.shift() - 1)
        below.plot(when, growth, color=color, linewidth=1, marker=marker, markersize=3, label=label)
    below.set(xlabel=unit, ylabel="Growth, %")
    style.whole_ticks(below, steps=[1, 2, 5, 10])
    for axes in (above, below):
        axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    return figure


def _session_table(session: Session) -> pd.DataFrame:
    """Every period, even one without a trade: a session may have only just begun."""
    require_dividends(session)
    trades = period_trades(session)
    columns = {
        "price": closing_prices(trades),
        "dividend": period_column(session, "dividend", trades.periods),
        "rational": period_column(session, "equilibrium_price", trades.periods),
    }
    return pd.DataFrame(columns, trades.periods)
