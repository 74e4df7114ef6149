"""The public side of a market as Python sees it: in currency, and with assets by name."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from cda.errors import InputError, suggest
from cda.exchange.book import NO_PRICE
from cda.exchange.codes import BUY, SELL
from cda.exchange.ticks import Ticks
from cda.session.rows import Rows
from cda.traders.floor import Floor

if TYPE_CHECKING:
    from cda.designs.engine import Engine
    from cda.market import Market


@dataclass
class Venue:
    """One run's floor, with what it takes to speak of it in the user's terms."""

    floor: Floor
    ticks: Ticks
    assets: tuple[str, ...]
    market: "Market"
    design: "Engine"
    state: Any  # the design's
    seed: int  # of the draws that Python traders make when they are seated
    roles: list[str]
    max_orders: int
    has_warned: bool = False  # of a list with more orders on a side than that
    notes: Rows = field(default_factory=Rows)  # what the traders have noted down

    def asset_number(self, name: str | None) -> int:
        if name is None and len(self.assets) == 1:
            return 0
        if name in self.assets:
            return self.assets.index(name)
        if name is None:
            raise InputError(f"Name the asset: one of {', '.join(self.assets)}.")
        raise InputError(f"There is no asset {name!r}. {suggest(str(name), self.assets)}")


class BookView:
    """The public state of the market, as it stands now.

    With several assets, ``book["A"]`` is the view of one of them.
    """

    def __init__(self, venue: Venue, asset: str | None = None) -> None:
        self._venue, self._asset = venue, asset
        self._exchange = venue.floor.exchange
        self.assets = venue.assets
        self.tick = venue.ticks.tick

    def __getitem__(self, asset: str) -> "BookView":
        self._venue.asset_number(asset)
        return BookView(self._venue, asset)

    @property
    def min_price(self) -> float:
        """The lowest price allowed, which a price floor raises."""
        return self._venue.ticks.to_currency(self._exchange.min_price)

    @property
    def max_price(self) -> float:
        """The highest price allowed, which a price ceiling lowers."""
        return self._venue.ticks.to_currency(self._exchange.max_price)

    @property
    def buyer_tax(self) -> float:
        """What a buyer pays on each unit, on top of its price. A subsidy is negative."""
        return self._venue.ticks.to_currency(self._exchange.accounts.buyer_tax)

    @property
    def seller_tax(self) -> float:
        """What is taken out of the price of each unit sold. A subsidy is negative."""
        return self._venue.ticks.to_currency(self._exchange.accounts.seller_tax)

    @property
    def maker_fee(self) -> float:
        """What a trader pays on each unit that her resting order trades. A rebate is negative."""
        return self._venue.ticks.to_currency(self._exchange.accounts.maker_fee)

    @property
    def taker_fee(self) -> float:
        """What a trader pays on each unit that her order trades as it arrives."""
        return self._venue.ticks.to_currency(self._exchange.accounts.taker_fee)

    @property
    def max_orders(self) -> int:
        """How many resting orders a trader may have on one side of an asset."""
        return self._venue.max_orders

    @property
    def time(self) -> float:
        """Market seconds since the session began."""
        return self._exchange.time

    @property
    def time_left(self) -> float:
        """Seconds until the period ends."""
        return self._venue.floor.period_end - self._exchange.time

    @property
    def period(self) -> int:
        """The period, from 1."""
        return self._exchange.period + 1

    @property
    def best_bid(self) -> float | None:
        """The highest bid, if there is one."""
        return self._best(BUY)

    @property
    def best_ask(self) -> float | None:
        """The lowest ask, if there is one."""
        return self._best(SELL)

    @property
    def last_price(self) -> float | None:
        """The price of the latest trade, in this period or an earlier one."""
        price = self._exchange.last_price.item(self._venue.asset_number(self._asset))
        return None if price == NO_PRICE else self._venue.ticks.to_currency(price)

    @property
    def bids(self) -> list[tuple[float, int]]:
        """Each price that is bid, with its units, the highest first."""
        return self._levels(BUY)

    @property
    def asks(self) -> list[tuple[float, int]]:
        """Each price that is asked, with its units, the lowest first."""
        return self._levels(SELL)

    def __repr__(self) -> str:
        return f"<book of {self._asset or ', '.join(self.assets)} at {self.time:.1f} s>"

    def _best(self, side: int) -> float | None:
        book, asset = self._exchange.book, self._venue.asset_number(self._asset)
        if book.depth.item(asset, side) == 0:
            return None
        _, slot = book.heap.item(asset, side, 0)
        return self._venue.ticks.to_currency(book.slots.item(slot)[1])

    def _levels(self, side: int) -> list[tuple[float, int]]:
        book, asset = self._exchange.book, self._venue.asset_number(self._asset)
        slots = book.heap[asset, side, : book.depth.item(asset, side)]["slot"]
        units: Counter[int] = Counter()
        prices, quantities = (book.slots[name][slots].tolist() for name in ("price", "quantity"))
        for price, quantity in zip(prices, quantities, strict=True):
            units[price] += quantity
        levels = sorted(units.items(), reverse=side == BUY)
        return [(self._venue.ticks.to_currency(price), total) for price, total in levels]
