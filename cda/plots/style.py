"""The look that all figures share. The colours are Okabe and Ito's, safe for the colour-blind."""

import io
from typing import Any

from matplotlib.figure import Figure

from cda.analysis.periods import unfinished_period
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
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (10, 4.2), **layout: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from ``plt.subplots``, but unknown to pyplot."""
    figure = Chart(figsize=size, dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, **layout)
    for each in figure.axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(axis="y", color=FAINT, linewidth=0.6)
        each.set_axisbelow(True)
    return figure, axes


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def session_title(session: Session, subject: str = "") -> str:
    """A chart's title, which names a period that is unfinished."""
    last = unfinished_period(session)
    title = f"{session.name}: {subject}" if subject else session.name
    return literal(title if last is None else f"{title} (period {last} is unfinished)")
