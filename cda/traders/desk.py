"""The exchange as one trader sees it from Python: in currency, by name, and only her own part."""

import functools
import math
import numbers
import reprlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cda.errors import InputError, suggest, warn
from cda.exchange.book import NO_SLOT
from cda.exchange.codes import (
    BUY,
    IOC,
    LIMIT,
    MARKET,
    MAX_QUANTITY,
    MAX_TICKS,
    SELL,
    SIDES,
    UNLIMITED,
)
from cda.exchange.matching import withdraw
from cda.exchange.room import make_room
from cda.exchange.rules import Exchange, reaches_quote
from cda.exchange.ticks import Ticks
from cda.exchange.transit import CANCEL, EVERY_ORDER, latency_of, post, void_orders
from cda.jit import hook
from cda.seeds import OWN_STREAMS, stream
from cda.traders.floor import NO_QUOTE, Floor, send
from cda.traders.python import Order

Request = tuple[int, int, int, int, int]  # a Quote, and then the kind of order
PASS = (*NO_QUOTE, LIMIT)
MAX_LISTED = 100_000  # orders in one list


@hook
def send_order(floor: Floor, trader: int, request: Request) -> None:
    send(floor, trader, request[:4], request[4])


@hook
def send_cancel(exchange: Exchange, trader: int, orders: tuple[int, int, int], now: bool) -> None:
    """Cancel her orders by asset, side and number: now, or once her latency has passed."""
    asset, side, number = orders
    if now or latency_of(exchange.transit, trader) == 0:
        withdraw(exchange, trader, asset, side, number)
    else:
        post(exchange.transit, exchange.time, trader, (asset, side, number, 0), CANCEL, 0)


@dataclass
class Venue:
    """One run's floor, with what it takes to speak of it in the user's terms."""

    floor: Floor
    ticks: Ticks
    assets: tuple[str, ...]
    information: Callable[[int], dict[str, Any]]
    seed: int  # of the draws that Python traders make when they are seated
    roles: list[str]
    max_orders: int
    has_warned: bool = False  # of a list with more orders on a side than that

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
        book, found = self._exchange.book, []
        for asset, both in zip(self.venue.assets, book.own[self.trader].tolist(), strict=True):
            for side, (slot, *_) in zip(SIDES, both, strict=True):
                while slot != NO_SLOT:
                    number, ticks, quantity, *_, slot, _ = book.slots.item(slot)
                    kind = self._exchange.log.orders.item(number)[-1]
                    price = None if kind == MARKET else self.venue.ticks.to_currency(ticks)
                    found.append(Order(side, price, quantity, asset, ioc=kind == IOC))
                    found[-1].number = number + 1
        return found

    def cancel(self, side: str | None = None, asset: str | None = None, now: bool = False) -> None:
        sides = (BUY, SELL) if side is None else (side_number(side),)
        every = range(len(self.venue.assets))
        for number in every if asset is None else (self.venue.asset_number(asset),):
            for each in sides:
                self._cancel((number, each, EVERY_ORDER), now)

    def cancel_order(self, order: Any) -> None:
        log = self._exchange.log
        number: Any = order.number if isinstance(order, Order) else order
        if not (_is_number(number) and number % 1 == 0):
            raise InputError(f"cancel() needs one of self.orders, or its number, not {order!r}.")
        if not 1 <= number <= log.order_count or log.orders[int(number) - 1].trader != self.trader:
            raise InputError(f"She has placed no order with the number {number}.")
        row = log.orders[int(number) - 1]
        self._cancel((int(row.asset), int(row.side), int(number) - 1), False)

    def clear(self) -> None:
        """Withdraw her orders at once, and those that are on their way too."""
        self.cancel(now=True)
        if self._exchange.transit.count:
            void_orders(self._exchange.transit, self.trader)

    def _cancel(self, orders: tuple[int, int, int], now: bool) -> None:
        if len(self._exchange.transit.latency):
            make_room(self._exchange, 1)
        send_cancel(self._exchange, self.trader, orders, now)

    def answer(self, reply: Any) -> Request:
        """What ``quote`` returned, as the order to place now. A list is sent as messages."""
        if isinstance(reply, Order):
            return self.to_request(reply)
        if not (isinstance(reply, list | tuple) and all(isinstance(o, Order) for o in reply)):
            raise InputError(
                "quote() must return a cda.Order, a list of them, or None, not "
                f"{reprlib.repr(reply)}."
            )
        if len(reply) > MAX_LISTED:
            raise InputError(
                f"quote() returned {len(reply):,} orders. The limit is {MAX_LISTED:,}."
            )
        requests, floor = list(map(self.to_request, reply)), self.venue.floor
        if floor.shout.is_live:
            book = self._exchange.book
            return next((r for r in requests if reaches_quote(book, self.trader, r[:4])), PASS)
        if len(requests) > self.venue.max_orders and not self._exchange.is_outcry:
            self._warn_of_too_many(requests)
        make_room(self._exchange, len(requests))
        for request in requests:
            send_order(floor, self.trader, request)
        return PASS

    def _warn_of_too_many(self, requests: list[Request]) -> None:
        sides = Counter(request[:2] for request in requests if request[4] == LIMIT)
        if max(sides.values(), default=0) > self.venue.max_orders and not self.venue.has_warned:
            self.venue.has_warned = True
            warn(
                f"Trader {self.trader + 1} sent {max(sides.values())} orders on one side at once, "
                f"but market.max_orders is {self.venue.max_orders}. Her later orders replace any "
                "earlier ones that are still resting."
            )

    def to_request(self, order: Order) -> Request:
        """An Order as the exchange takes it. What no market could accept is an error."""
        side, price, quantity = side_number(order.side), order.price, order.quantity
        kind = LIMIT
        if order.ioc is not False:
            if not isinstance(order.ioc, bool | np.bool_):
                raise InputError(f"An order's ioc is True or False, not {order.ioc!r}.")
            kind = IOC if order.ioc else LIMIT
        if price is None:
            kind, ticks = MARKET, float(MAX_TICKS if side == BUY else 0)
        else:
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
        return self.venue.asset_number(order.asset), side, rounded, int(quantity), kind


def _is_number(value: Any) -> bool:
    kind = type(value)
    return kind is float or kind is int or (kind is not bool and isinstance(value, numbers.Real))
