"""The look that all figures share. The colours are Okabe and Ito's, safe for the colour-blind."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cda.analysis.periods import unfinished_period
from cda.checks import check_type
from cda.errors import InputError
from cda.session import Session

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
INK = "#222222"
GREY = "#8A8A8A"
FAINT = "#E3E3E3"

BUY, SELL, TRADE, THEORY = BLUE, VERMILION, INK, GREEN
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, GREY)

LABELS = {"alpha": "Smith's α (%)", "efficiency": "Efficiency (%)"}
SEVERAL_PANELS = (
    "ax= takes a chart of one panel, and this one has several. Leave it out, or see the chart's "
    "help for what gives one panel."
)
_PERIODS_MARKED = 20


class Chart(Figure):
    """A Figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and show it there."""
        import matplotlib.pyplot as plt

        if self.canvas.manager is None:
            adopt: Any = lambda **_: self  # noqa: E731
            plt.figure(FigureClass=adopt)
        plt.show()


def new_figure(
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (10, 4.2),
    ax: Axes | None = None,
    **layout: Any,
) -> tuple[Figure, Any]:
    """A figure and its axes, as from ``plt.subplots`` but unknown to pyplot; or the user's own."""
    if ax is not None:
        check_type(ax, Axes, "a Matplotlib Axes for ax")
        if rows * columns > 1:
            raise InputError(SEVERAL_PANELS)
        root: Any = ax.figure.figure  # the axes may lie in a subfigure
        return root, ax if layout.get("squeeze", True) else np.array([[ax]])
    figure = Chart(figsize=size, dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, **layout)
    for each in figure.axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(axis="y", color=FAINT, linewidth=0.6)
        each.set_axisbelow(True)
    return figure, axes


def add_title(figure: Figure, ax: Axes | None, text: str, **place: Any) -> None:
    """A title over the figure or, on the user's axes, over those alone."""
    if ax is None:
        figure.suptitle(text, **place)
    else:
        ax.set_title(text)


def add_legend(figure: Figure, ax: Axes | None, *entries: Any, **place: Any) -> None:
    """A legend below the figure or, on the user's axes, inside them."""
    if ax is None:
        figure.legend(*entries, frameon=False, **{"loc": "outside lower center", **place})
    else:
        ax.legend(*entries, title=place.get("title"), fontsize="small", edgecolor="none")


def whole_ticks(axes: Axes, **options: Any) -> None:
    """Tick the horizontal axis at whole numbers only."""
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, **options))


def mark_periods(axes: Axes, periods: np.ndarray) -> None:
    """Divide the horizontal axis into a strip of width 1 for each period."""
    count = len(periods)
    ticks = np.arange(0, count, max(1, -(-count // (_PERIODS_MARKED if count < 100 else 8))))
    axes.set_xticks(ticks + 0.5, [literal(period) for period in periods[ticks]])
    axes.set(xlabel="Period", xlim=(0, max(count, 1)))
    if count <= _PERIODS_MARKED:
        for edge in range(1, count):
            axes.axvline(edge, color=FAINT, lw=0.8, zorder=0)


def draw_theory(axes: Axes, prices: np.ndarray, label: str) -> None:
    """A dashed level across each period's strip."""
    edges = np.repeat(np.arange(len(prices) + 1), 2)[1:-1]
    axes.plot(edges, np.repeat(prices, 2), color=THEORY, ls="--", lw=1.6, label=label)


def say(axes: Axes, text: str) -> None:
    """Explain why a panel is empty."""
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    axes.set_yticks([])


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def session_title(session: Session, subject: str = "") -> str:
    """A chart's title, which names a period that is unfinished."""
    last = unfinished_period(session)
    title = f"{session.name}: {subject}" if subject else session.name
    return literal(title if last is None else f"{title} (period {last} is unfinished)")
