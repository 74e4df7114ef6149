"""The trading floor: what a design tells the traders, and what every strategy can see."""

import math

import numpy as np

from cda.exchange.accounts import free_cash, outlay
from cda.exchange.book import next_replaced
from cda.exchange.codes import BUY, SELL, Quote
from cda.exchange.rules import Exchange, is_silent, reaches_quote
from cda.exchange.transit import post
from cda.jit import State, array, generator, integer, kernel, nested, real, record, uniform

EITHER = 2  # the side of a trader who may both buy and sell
NO_QUOTE = (0, 0, 0, 0)
_DUST = 5e-7  # of a tick: what floating point may leave in a price that is on the grid

TRADER = record(
    side=np.int64,  # BUY, SELL or EITHER
    # What the next unit is worth to her, in ticks; NaN if the design has none. A buyer's or a
    # seller's is net of tax. A trader with both sides needs ``after_tax``.
    limit=np.float64,
    units_left=np.int64,  # she is woken only while this is positive
)
# The units that a buyer or seller was dealt in this period are floor.limits[first:first + units].
HAND = record(first=np.int64, units=np.int64, most=np.int64)  # most: in any period


class Shout(State):
    """The order just accepted or, in a call market, the call just held (``trader`` is then −1).

    In open outcry it is the shout, and not the order that answers it.
    """

    order: int = integer()  # its number in the log; after a call, that of the latest order
    is_live: int = integer()  # in open outcry: whoever is asked for a quote is answering this shout
    trader: int = integer()
    asset: int = integer()
    side: int = integer()  # EITHER for a call
    price: int = integer()
    quantity: int = integer()
    first_trade: int = integer()  # its trades are the log's from here on
    trade_price: int = integer()  # of its last trade, or NO_PRICE if it did not trade


class Floor(State):
    exchange: Exchange = nested(Exchange)
    shout: Shout = nested(Shout)
    traders: np.ndarray = array(TRADER)
    hands: np.ndarray = array(HAND)  # empty unless the design deals units
    limits: np.ndarray = array(np.float64)  # each unit's value or cost, in ticks; the best first
    values: np.ndarray = array(
        np.float64, 2
    )  # trader, asset: in place of limit, if there are several
    rng: np.random.Generator = generator()  # for strategies' decisions
    draws: np.random.Generator = generator()  # for what a trader starts with, such as her margin
    revalued: int = integer()  # whether each period deals new values, even if they are equal
    # Where there are insiders: whether each trader has their news, and how far it moves a value.
    told: np.ndarray = array(np.bool_)
    news_step: float = real()
    period_start: float = real()
    period_end: float = real()


@kernel
def quoted_side(floor: Floor) -> int:
    """The latest shout's side or, if that is silent, the side of the quote that it accepted."""
    side = floor.shout.side
    return 1 - side if is_silent(floor.exchange, side) else side


@kernel
def goes_unheard(floor: Floor, trader: int, quote: Quote) -> bool:
    """Whether this order is on a silent side and accepts nothing. Only she can learn from it."""
    exchange = floor.exchange
    return is_silent(exchange, quote[1]) and not reaches_quote(exchange.book, trader, quote)


@kernel
def send(floor: Floor, trader: int, quote: Quote, kind: int) -> None:
    """Send an order, which is placed after her latency and after any that she sent before."""
    exchange = floor.exchange
    post(exchange.transit, exchange.time, trader, quote, kind, floor.traders[trader].units_left)


@kernel
def after_tax(floor: Floor, side: int, value: float) -> float:
    """The price at which she breaks even on a unit with this value or cost, at the higher fee."""
    tax = outlay(floor.exchange.accounts, side, 0)
    return value - tax if side == BUY else value + tax


@kernel
def spendable(floor: Floor, trader: int, asset: int, side: int) -> int:
    """The cash and credit that a new order of hers may use."""
    book = floor.exchange.book
    return free_cash(
        floor.exchange.accounts, book, trader, next_replaced(book, trader, asset, side)
    )


@kernel
def price_range(floor: Floor, side: int, limit: float) -> tuple[int, int]:
    """The lowest and highest allowed prices that make no loss. Low > high if there are none."""
    exchange = floor.exchange
    if side == BUY:
        return exchange.min_price, min(exchange.max_price, math.floor(limit))
    return max(exchange.min_price, math.ceil(limit)), exchange.max_price


@kernel
def quote_within_limit(floor: Floor, side: int, price: float, limit: float) -> Quote:
    """One unit of the first asset, at the allowed price nearest to this that makes no loss."""
    low, high = price_range(floor, side, limit)
    if low > high:
        return NO_QUOTE
    return 0, side, nearest_price(price, low, high), 1


@kernel
def whole_price(side: int, ticks: float) -> int:
    """A user's price, rounded in her favour: a bid down, and an ask up."""
    return math.floor(ticks + _DUST) if side == BUY else math.ceil(ticks - _DUST)


@kernel
def nearest_price(price: float, low: float, high: float) -> int:
    """The whole tick from ``low`` to ``high`` that is nearest to this price."""
    return int(nearest_tick(price, low, high))


@kernel
def nearest_tick(price: float, low: float, high: float) -> float:
    """The same as a float, which vector instructions can work out."""
    return np.floor(min(max(price, low), high) + 0.5)


@kernel
def random_integer(floor: Floor, low: int, high: int) -> int:
    """Uniform on low, ..., high."""
    return low + int(uniform(floor.rng) * (high - low + 1))


@kernel
def choose_side(floor: Floor, trader: int) -> int:
    """The trader's own side or, if she has both, the one that answers a shout, or one at random."""
    side = floor.traders[trader].side
    if side != EITHER:
        return side
    return 1 - floor.shout.side if floor.shout.is_live else random_integer(floor, BUY, SELL)


@kernel
def choose_asset(floor: Floor) -> int:
    """The only asset, that of the shout which she is answering, or one at random."""
    count = floor.exchange.book.depth.shape[0]
    if count == 1:
        return 0
    return floor.shout.asset if floor.shout.is_live else random_integer(floor, 0, count - 1)


@kernel
def show_next_unit(floor: Floor, trader: int) -> None:
    """Set a buyer's or a seller's limit to that of her next unit."""
    me, hand = floor.traders[trader], floor.hands[trader]
    if me.units_left > 0:
        me.limit = after_tax(floor, me.side, floor.limits[hand.first + hand.units - me.units_left])


@kernel
def use_units(floor: Floor, number: int) -> None:
    """Take a trade's units out of its parties' hands."""
    trade = floor.exchange.log.trades[number]
    for trader in (trade.buyer, trade.seller):
        if floor.traders[trader].side != EITHER:
            floor.traders[trader].units_left -= trade.quantity
            show_next_unit(floor, trader)


@kernel
def note(floor: Floor, trader: int, value: float) -> None:
    """Add a row to the strategy's journal. At most two a trader in any one hook."""
    exchange = floor.exchange
    log = exchange.log
    row = log.notes[log.note_count]
    log.note_count += 1
    row.time, row.period, row.trader, row.value = exchange.time, exchange.period, trader, value
