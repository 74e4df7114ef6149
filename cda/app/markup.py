"""The parts of the page that are plain HTML. All text is escaped here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from cda.traders.venue import BookView

_LEVELS = 7


def amount(value: Any) -> str:
    """A number, a list or a dict, for a person.

    >>> amount({"A": 1.0, "B": None}), amount([1234.5678, 0.0023])
    ('A: 1; B: -', '1234.57, 0.0023')
    """
    if isinstance(value, Mapping):
        nested = any(isinstance(item, Mapping | list) for item in value.values())
        return ("\n" if nested else "; ").join(f"{key}: {_inner(v)}" for key, v in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(amount, value)) or "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and value == value:
        return f"{value + 0.0:.4g}" if abs(value) < 10 else f"{value:.2f}".rstrip("0").rstrip(".")
    return "-" if value is None or value != value else str(value)


def _inner(value: Any) -> str:
    """A row of a matrix needs no names: they are those of its rows."""
    return amount(list(value.values()) if isinstance(value, Mapping) else value)


def table(rows: Iterable[Sequence[Any]], headings: Sequence[str] = ()) -> str:
    """A table of values."""
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    cells = ("".join(f"<td>{escape(amount(cell))}</td>" for cell in row) for row in rows)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def ladders(book: BookView) -> str:
    """Each asset's best bids and asks, on one column of prices."""
    several = len(book.assets) > 1
    return "".join(_ladder(book[asset], asset if several else "") for asset in book.assets)


def _ladder(book: BookView, title: str) -> str:
    bids, asks = dict(book.bids[:_LEVELS]), dict(book.asks[:_LEVELS])
    most = max([*bids.values(), *asks.values()], default=1)

    def bar(side: str, units: int | None) -> str:
        return (
            f'<div class="{side}" style="width:{units / most:.0%}">{units}</div>' if units else ""
        )

    rows = [
        f"<tr><td>{bar('bid', bids.get(price))}</td><td>{price:.10g}</td>"
        f"<td>{bar('ask', asks.get(price))}</td></tr>"
        for price in sorted({*bids, *asks}, reverse=True)
    ]
    body = "".join(rows) or '<tr><td colspan="3">No orders are waiting.</td></tr>'
    head = "<tr><th>Units bid</th><th>Price</th><th>Units asked</th></tr>"
    return f'<table class="ladder"><caption>{escape(title)}</caption>{head}{body}</table>'
