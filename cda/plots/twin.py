"""People against the bands of their robot twins."""

from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cda.checks import check_type
from cda.experiments.twin import BAND, Twin
from cda.plots import style

_NAMES = {"zic": "ZI-C", "ziu": "ZI-U", "zip": "ZIP"}


def twin_chart(twin: Twin) -> Figure:
    """The people's α and efficiency by period, over each strategy's median and 5-95% band."""
    check_type(twin, Twin, "what cda.twin(session) returns")
    figure, panels = style.new_figure(1, 2, size=(10, 4), sharex=True)
    for axes, (statistic, title) in zip(panels, style.LABELS.items(), strict=True):
        draw_bands(axes, twin, statistic)
        axes.set(title=title, xlabel="Period")
    add_legend(figure, twin)
    figure.suptitle(style.literal(twin.name))
    return figure


def draw_bands(axes: Axes, twin: Twin, statistic: str) -> None:
    """One statistic of the people and of each strategy."""
    table = twin.periods
    period = table["period"].to_numpy(float)
    # A single period has no width, so its band is drawn a little to either side.
    x, rows = (period, slice(None)) if len(period) > 1 else (period[0] + [-0.4, 0.4], [0, 0])
    for strategy, colour in zip(twin.strategies, cycle(style.SERIES)):
        low, median, high = (table[f"{strategy}.{statistic}_{p}"].to_numpy()[rows] for p in BAND)
        axes.fill_between(x, low, high, color=colour, alpha=0.18, lw=0)
        axes.plot(x, median, color=colour, lw=1.6, label=_NAMES.get(strategy, strategy))
    marker = "o" if len(period) <= 50 else ""
    who = twin.overall["traders"].iloc[0].capitalize()
    axes.plot(period, table[statistic], color=style.INK, marker=marker, ms=4, label=who)
    style.whole_ticks(axes)
    if statistic == "alpha":
        axes.set_ylim(bottom=0)


def add_legend(figure: Figure, twin: Twin) -> None:
    """Name the lines, below the panels."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    title = f"Robots: the median and the 5-95% band of {twin.runs:,} runs"
    style.add_legend(figure, None, handles, labels, ncols=len(labels), title=title)
