"""The exchange as one trader sees it from Python: in currency, by name, and only her own part."""

import functools
import math
import numbers
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cda.errors import InputError, suggest
from cda.exchange.codes import BUY, MAX_QUANTITY, MAX_TICKS, SELL, SIDES, UNLIMITED
from cda.exchange.matching import Quote, withdraw
from cda.exchange.ticks import Ticks
from cda.seeds import OWN_STREAMS, stream
from cda.traders.floor import Floor
from cda.traders.python import Order


@dataclass
class Venue:
    """One run's floor, with what it takes to speak of it in the user's terms."""

    floor: Floor
    ticks: Ticks
    assets: tuple[str, ...]
    information: Callable[[int], dict[str, Any]]
    seed: int  # of the draws that Python traders make when they are seated
    roles: list[str]

    def asset_number(self, name: str | None) -> int:
        if name is None and len(self.assets) == 1:
            return 0
        if name in self.assets:
            return self.assets.index(name)
        if name is None:
            raise InputError(f"Name the asset: one of {', '.join(self.assets)}.")
        raise InputError(f"There is no asset {name!r}. {suggest(str(name), self.assets)}")


def side_number(side: Any) -> int:
    """The code of "buy" or "sell", in any letter case."""
    if (name := str(side).lower()) not in SIDES:
        raise InputError(f'An order\'s side is "buy" or "sell", not {side!r}.')
    return SIDES.index(name)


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
        _, trader = book.heap.item(asset, side, 0)
        _, price, _, _ = book.resting.item(trader, asset, side)
        return self._venue.ticks.to_currency(price)

    def _levels(self, side: int) -> list[tuple[float, int]]:
        resting = self._exchange.book.resting[:, self._venue.asset_number(self._asset), side]
        units: Counter[int] = Counter()
        for _, price, quantity, _ in resting[resting["quantity"] > 0].tolist():
            units[price] += quantity
        levels = sorted(units.items(), reverse=side == BUY)
        return [(self._venue.ticks.to_currency(price), total) for price, total in levels]


class Desk:
    """One trader's own account, orders and information."""

    def __init__(self, venue: Venue, trader: int) -> None:
        self.venue, self.trader = venue, trader
        self._exchange = venue.floor.exchange

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.venue.seed, OWN_STREAMS + self.trader)

    def limit_price(self) -> float | None:
        _, limit, units_left = self.venue.floor.traders.item(self.trader)
        return None if units_left <= 0 or math.isnan(limit) else self.venue.ticks.to_currency(limit)

    def units_left(self) -> int | None:
        _, _, units_left = self.venue.floor.traders.item(self.trader)
        return None if units_left == UNLIMITED else units_left

    def cash(self) -> float:
        return self.venue.ticks.to_currency(self._exchange.accounts.cash.item(self.trader))

    def holdings(self) -> dict[str, int]:
        held = self._exchange.accounts.holdings[self.trader].tolist()
        return dict(zip(self.venue.assets, held, strict=True))

    def information(self) -> dict[str, Any]:
        return self.venue.information(self.trader)

    def orders(self) -> list[Order]:
        resting = self._exchange.book.resting[self.trader].tolist()
        return [
            Order(side, self.venue.ticks.to_currency(price), quantity, asset)
            for asset, both in zip(self.venue.assets, resting, strict=True)
            for side, (_, price, quantity, _) in zip(SIDES, both, strict=True)
            if quantity > 0
        ]

    def cancel(self, side: str | None = None, asset: str | None = None) -> None:
        sides = (BUY, SELL) if side is None else (side_number(side),)
        every = range(len(self.venue.assets))
        for number in every if asset is None else (self.venue.asset_number(asset),):
            for each in sides:
                withdraw(self._exchange, self.trader, number, each)

    def to_quote(self, order: Any) -> Quote:
        """An Order as the exchange takes it. What no market could accept is an error."""
        if not isinstance(order, Order):
            raise InputError(f"quote() must return a cda.Order or None, not {order!r}.")
        side, price, quantity = side_number(order.side), order.price, order.quantity
        usable = _is_number(price) and abs(price) < 1e100
        ticks = self.venue.ticks.from_currency(float(price)) if usable else math.nan
        if not abs(ticks) <= MAX_TICKS:
            raise InputError(
                f"An order's price must be a number of at most {MAX_TICKS:,} ticks, not {price!r}."
            )
        if not (_is_number(quantity) and 1 <= quantity <= MAX_QUANTITY and quantity % 1 == 0):
            raise InputError(
                f"An order's quantity must be a whole number from 1 to {MAX_QUANTITY:,}, "
                f"not {quantity!r}."
            )
        rounded = math.floor(ticks) if side == BUY else math.ceil(ticks)
        return self.venue.asset_number(order.asset), side, rounded, int(quantity)


def _is_number(value: Any) -> bool:
    kind = type(value)
    return kind is float or kind is int or (kind is not bool and isinstance(value, numbers.Real))
