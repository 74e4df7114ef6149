"""A trader who looks at the market when she likes, and is not told of it."""

from typing import Self

from cda.traders.desk import Desk
from cda.traders.python import Event, Trader
from cda.traders.venue import BookView


class Viewer(Trader):
    """All that a seat may see. These names are not ``Trader``'s, whose subclasses may use them."""

    @classmethod
    def _at(cls, desk: Desk) -> Self:
        viewer = cls()
        viewer._desk = desk
        return viewer

    @property
    def number(self) -> int:
        """Her number in the session's tables, from 1."""
        return self._desk.trader + 1

    @property
    def sides(self) -> tuple[str, ...]:
        """The sides that she may take in this period: "buy", "sell" or both."""
        return self._desk.sides()

    @property
    def book(self) -> BookView:
        """The order book and the rules, as they stand now."""
        return self._desk.book

    @property
    def profit(self) -> float:
        """What she has made since the session began, as far as she can know it.

        Where the design pays at a close, this is the sum of her rows of ``session.earnings``.
        Elsewhere it is the gain on her trades, after taxes and fees.
        """
        return self._desk.profit()

    def events(self) -> list[Event]:
        """The events since this was last called, oldest first, as ``observe`` would get them."""
        return self._desk.feed.news(self._desk.trader)
