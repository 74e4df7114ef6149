"""The continuous double auction: check an order, match it, and queue what is left.

A side may be silent: it can accept the other side's best quote, but can make none. In open outcry
the book holds one shout for an instant, and the other side can only accept it.
"""

from typing import Any

import numpy as np

from cda.exchange.accounts import Accounts, breach, transfer
from cda.exchange.book import (
    NO_PRICE,
    Book,
    best_price,
    best_rival_price,
    best_trader,
    better,
    insert,
    remove,
)
from cda.exchange.codes import (
    BOOK_CLEARED,
    BUY,
    EXPIRED,
    FILLED,
    MAX_TICKS,
    NO_IMPROVEMENT,
    ONLY_ACCEPTS,
    OPEN,
    OUT_OF_RANGE,
    REPLACED,
    SELF_TRADE,
    SELL,
    WITHDRAWN,
)
from cda.exchange.log import Log
from cda.jit import State, array, hook, integer, kernel, nested, real, record

Quote = tuple[int, int, int, int]  # asset, side, price, quantity
SILENT_SIDES = {"both": 0, "sellers": 1 << BUY, "buyers": 1 << SELL}  # by who may quote
# Taxes and price controls, in force from a period on.
POLICY = record(
    period=np.int64,
    buyer_tax=np.int64,
    seller_tax=np.int64,
    price_ceiling=np.int64,
    price_floor=np.int64,
)


class Exchange(State):
    book: Book = nested(Book)
    accounts: Accounts = nested(Accounts)
    log: Log = nested(Log)
    time: float = real()
    period: int = integer()
    min_price: int = integer()  # the market's range, within any price controls
    max_price: int = integer()
    lowest: int = integer()  # the range without them
    highest: int = integer()
    price_floor: int = integer()  # NO_PRICE if there is none
    price_ceiling: int = integer()
    spread_improvement: int = integer()
    clear_after_trade: int = integer()
    is_call_market: int = integer()
    is_outcry: int = integer()
    silent_sides: int = integer()  # a bit for each side
    # Asset, side: in open outcry, the best shout since the last trade, or NO_PRICE.
    heard: np.ndarray = array(np.int64, 2)


def set_rules(exchange: Exchange, rules: Any) -> None:
    """Take up the keys of a ``[market]`` table, but for the amounts of money."""
    exchange.spread_improvement = rules.spread_improvement
    exchange.clear_after_trade = rules.clear_after_trade
    exchange.is_call_market = rules.call_interval > 0
    exchange.is_outcry = rules.institution == "open-outcry"
    exchange.silent_sides = SILENT_SIDES[rules.quoting]


def policy_rows(policies: list[dict[str, int]]) -> np.ndarray:
    """Policies as records."""
    return np.array([tuple(map(each.get, POLICY.names or ())) for each in policies], POLICY)


@kernel
def set_range(exchange: Exchange, lowest: int, highest: int) -> None:
    """Allow these prices, as far as the controls do. A control beyond them is the only price."""
    exchange.lowest, exchange.highest = lowest, highest
    ceiling = MAX_TICKS if exchange.price_ceiling == NO_PRICE else exchange.price_ceiling
    exchange.min_price = min(max(lowest, exchange.price_floor), ceiling)
    exchange.max_price = min(max(highest, exchange.price_floor), ceiling)


@kernel
def set_policy(exchange: Exchange, policy: Any) -> None:
    """Take up the taxes and price controls of a POLICY record."""
    exchange.accounts.buyer_tax, exchange.accounts.seller_tax = policy.buyer_tax, policy.seller_tax
    exchange.price_floor, exchange.price_ceiling = policy.price_floor, policy.price_ceiling
    set_range(exchange, exchange.lowest, exchange.highest)


@kernel
def is_silent(exchange: Exchange, side: int) -> bool:
    """Whether the rules let only the other side quote."""
    return (exchange.silent_sides >> side) & 1 != 0


@kernel
def submit(exchange: Exchange, trader: int, quote: Quote) -> bool:
    """Log an order and, if the rules accept it, trade it. Returns whether they did.

    It replaces the trader's resting order on that side; a rejected order leaves that one alone.
    An order that can only accept a quote does so at that quote's price, and never rests.
    """
    asset, side, price, quantity = quote
    book, accepting = exchange.book, _only_accepts(exchange, asset, side)
    if accepting and reaches_quote(book, trader, quote):
        price = best_rival_price(book, trader, asset, 1 - side)
        quote = asset, side, price, quantity
    fate = objection(exchange, trader, quote)
    number = _log_order(exchange, trader, quote, fate)
    if fate != OPEN:
        return False
    own = book.resting[trader, asset, side]
    if own.quantity > 0:
        _close(exchange, own.order, REPLACED)
    own.order, own.price, own.quantity = number, price, quantity
    insert(book, trader, asset, side)
    opposite = book.resting[trader, asset, 1 - side]
    if exchange.is_call_market:
        if opposite.quantity > 0 and not better(side, opposite.price, price):
            cancel(exchange, trader, asset, 1 - side, SELF_TRADE)
    elif _crosses(book, asset, side, price):
        _match(exchange, trader, asset, side)
    if accepting:
        cancel(exchange, trader, asset, side, EXPIRED)
    return True


@kernel
def reaches_quote(book: Book, trader: int, quote: Quote) -> bool:
    """Whether this order would trade with somebody else's."""
    asset, side, price, _ = quote
    standing = best_rival_price(book, trader, asset, 1 - side)
    return standing != NO_PRICE and not better(side, standing, price)


@kernel
def _only_accepts(exchange: Exchange, asset: int, side: int) -> bool:
    if exchange.is_outcry and exchange.book.depth[asset, 1 - side] > 0:
        return True
    return is_silent(exchange, side)


@kernel
def objection(exchange: Exchange, trader: int, quote: Quote) -> int:
    """Why the rules would reject this quote now, or OPEN if they would accept it."""
    asset, side, price, _ = quote
    if price < exchange.min_price or price > exchange.max_price:
        return OUT_OF_RANGE
    fate = breach(exchange.accounts, exchange.book, trader, quote)
    if fate == OPEN and _only_accepts(exchange, asset, side):
        return OPEN if reaches_quote(exchange.book, trader, quote) else ONLY_ACCEPTS
    if fate == OPEN and exchange.spread_improvement:
        rival = best_rival_price(exchange.book, trader, asset, side)
        if exchange.is_outcry:
            rival = exchange.heard[asset, side]
        if rival != NO_PRICE and not better(side, price, rival):
            return NO_IMPROVEMENT
    return fate


@kernel
def cancel(exchange: Exchange, trader: int, asset: int, side: int, fate: int) -> None:
    """Take a trader's resting order, if there is one, off the book."""
    order = exchange.book.resting[trader, asset, side]
    if order.quantity > 0:
        _close(exchange, order.order, fate)
        remove(exchange.book, trader, asset, side)


@hook
def withdraw(exchange: Exchange, trader: int, asset: int, side: int) -> None:
    """``cancel``, for Python to call."""
    cancel(exchange, trader, asset, side, WITHDRAWN)


@kernel
def withdraw_unsound(exchange: Exchange) -> None:
    """Cancel the resting orders that a change of accounts or of the rules has ruled out."""
    resting = exchange.book.resting
    for trader in range(resting.shape[0]):
        for asset in range(resting.shape[1]):
            for side in range(2):
                order = resting[trader, asset, side]
                quote = (asset, side, order.price, order.quantity)
                if order.quantity > 0 and objection(exchange, trader, quote) not in (
                    OPEN,
                    NO_IMPROVEMENT,
                ):
                    cancel(exchange, trader, asset, side, WITHDRAWN)


@kernel
def clear_book(exchange: Exchange, asset: int, fate: int) -> None:
    """Take all orders for an asset off the book."""
    book = exchange.book
    for side in range(2):
        for place in range(book.depth[asset, side]):
            order = book.resting[book.heap[asset, side, place].trader, asset, side]
            _close(exchange, order.order, fate)
            order.quantity = order.place = 0
        book.depth[asset, side] = 0


@kernel
def trade(
    exchange: Exchange, buyer: int, seller: int, asset: int, price: int, aggressor: int
) -> None:
    """Trade as many units as two queued orders have in common, and log it."""
    book, log = exchange.book, exchange.log
    bid, ask = book.resting[buyer, asset, BUY], book.resting[seller, asset, SELL]
    quantity = min(bid.quantity, ask.quantity)
    transfer(exchange.accounts, buyer, seller, asset, price, quantity)
    row = log.trades[log.trade_count]
    log.trade_count += 1
    row.time, row.period, row.last_order = exchange.time, exchange.period, log.order_count - 1
    row.asset, row.price, row.quantity, row.aggressor = asset, price, quantity, aggressor
    row.buyer, row.seller, row.buy_order, row.sell_order = buyer, seller, bid.order, ask.order
    for side in range(2):
        trader = buyer if side == BUY else seller
        order = book.resting[trader, asset, side]
        log.orders[order.order].filled += quantity
        if order.quantity == quantity:
            cancel(exchange, trader, asset, side, FILLED)
        else:
            order.quantity -= quantity


@kernel
def _crosses(book: Book, asset: int, side: int, price: int) -> bool:
    opposite = best_price(book, asset, 1 - side)
    return opposite != NO_PRICE and not better(side, opposite, price)


@kernel
def _match(exchange: Exchange, trader: int, asset: int, side: int) -> None:
    """Trade a new order against the resting ones, at their prices."""
    book, log = exchange.book, exchange.log
    order, before = book.resting[trader, asset, side], log.trade_count
    while order.quantity > 0 and _crosses(book, asset, side, order.price):
        other = best_trader(book, asset, 1 - side)
        if other == trader:
            cancel(exchange, trader, asset, 1 - side, SELF_TRADE)
        else:
            buyer, seller = (trader, other) if side == BUY else (other, trader)
            trade(exchange, buyer, seller, asset, best_price(book, asset, 1 - side), side)
    if exchange.clear_after_trade and log.trade_count > before:
        clear_book(exchange, asset, BOOK_CLEARED)


@kernel
def _log_order(exchange: Exchange, trader: int, quote: Quote, fate: int) -> int:
    asset, side, price, quantity = quote
    log = exchange.log
    number = log.order_count
    log.order_count += 1
    row = log.orders[number]
    row.time, row.period, row.trader = exchange.time, exchange.period, trader
    row.asset, row.side, row.quantity, row.filled = asset, side, quantity, 0
    row.price = max(-MAX_TICKS, min(price, MAX_TICKS))
    row.fate, row.closed = fate, np.nan if fate == OPEN else exchange.time
    return number


@kernel
def _close(exchange: Exchange, number: int, fate: int) -> None:
    row = exchange.log.orders[number]
    row.fate, row.closed = fate, exchange.time
