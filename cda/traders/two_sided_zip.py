"""Two-sided ZIP: a trader who buys or sells by the sign of her margin (Grazzini 2011, §3).

She quotes p = v(1 + μ) for one unit: a bid while μ < 0, and otherwise an ask. She learns as a ZIP
buyer or seller does, but her margin may cross zero, and she then changes sides. She passes while
she lacks the cash or the unit. Each new valuation from the design comes with a new margin.
"""

from typing import Annotated, Any

import numpy as np

from cda.exchange.accounts import breach
from cda.exchange.book import NO_PRICE, next_replaced
from cda.exchange.codes import BUY, OPEN, SELL, Quote
from cda.jit import array, hook, kernel, record, uniform
from cda.registry import BOTH_SIDES, LIMIT_PRICE, ONE_ASSET, PRICE_RANGE
from cda.settings import Drawn, drawn
from cda.traders.floor import (
    NO_QUOTE,
    Floor,
    Shout,
    after_tax,
    goes_unheard,
    quote_within_limit,
    quoted_side,
)
from cda.traders.strategy import Briefing, Crowd, Strategy
from cda.traders.zip import DOWN, LEARNING_FIELDS, STAY, UP, Learning, direction, price_change


class Parameters(Learning):
    """The margins are |μ| when a valuation is dealt; the sign is drawn at even odds."""

    initial_margin: Annotated[Drawn, drawn(0, 1)] = (0.0, 0.25)
    insider_margin: Annotated[Drawn, drawn(0, 1)] | None = None  # if she has the news


FIELDS = {
    "side": np.int64,
    "shout": np.int64,  # p, as she would shout it
    "price": np.float64,
    "value": np.float64,
    "margin": np.float64,
    "initial_margin": np.float64,  # her first, with its sign
    **LEARNING_FIELDS,
}


class Dealers(Crowd):
    margins: np.ndarray = array(np.float64, 3)  # row, without or with the news, low or high


class TwoSidedZips(Dealers):
    rows: np.ndarray = array(record(**FIELDS))


@kernel
def set_price(me: Any, floor: Floor, price: float) -> None:
    """Aim at this price, on whichever side of her value it lies."""
    me.price = min(max(price, floor.exchange.min_price), floor.exchange.max_price)
    me.margin = me.price / _base(me) - 1
    me.side = BUY if me.price < me.value else SELL
    me.shout = quote_within_limit(floor, me.side, me.price, after_tax(floor, me.side, me.value))[2]


@kernel
def set_margin(me: Any, floor: Floor, margin: float) -> None:
    set_price(me, floor, _base(me) * (1 + margin))


@kernel
def _base(me: Any) -> float:
    return max(me.value, 1.0)


@kernel
def start_afresh(crowd: Any, floor: Floor, row: int) -> None:
    """Take up a new valuation, with a new margin and no momentum."""
    me, trader = crowd.rows[row], crowd.traders[row]
    ends = crowd.margins[row, 1 if len(floor.told) and floor.told[trader] else 0]
    size = ends[0] + (ends[1] - ends[0]) * uniform(floor.draws)
    margin = size if uniform(floor.draws) < 0.5 else -size
    me.value, me.change = floor.traders[trader].limit, 0.0
    set_margin(me, floor, margin)
    if floor.exchange.period == 0:
        me.initial_margin = margin


@kernel
def haggle(me: Any, floor: Floor, shout: Shout) -> None:
    """Adjust her price to a shout, by the ZIP rule for her present side."""
    traded = shout.trade_price != NO_PRICE
    q = shout.trade_price if traded else shout.price
    way = direction(me.side, me.shout, True, quoted_side(floor), q, traded)
    if way != STAY:
        set_price(me, floor, me.price + price_change(me, me.price, q, way, floor.rng))


@hook
def open_period(crowd: TwoSidedZips, floor: Floor, period: int) -> None:
    for row in range(len(crowd.rows)):
        changed = crowd.rows[row].value != floor.traders[crowd.traders[row]].limit
        if changed or floor.revalued or crowd.rows[row].price == 0:
            start_afresh(crowd, floor, row)
        else:  # the range of prices may have changed
            set_price(crowd.rows[row], floor, crowd.rows[row].price)


@hook
def quote(crowd: Any, floor: Floor, row: int) -> Quote:
    me, exchange = crowd.rows[row], floor.exchange
    order = (0, me.side, me.shout, 1)
    replaced = next_replaced(exchange.book, crowd.traders[row], 0, me.side)
    affordable = (
        breach(exchange.accounts, exchange.book, crowd.traders[row], order, replaced) == OPEN
    )
    if not affordable or me.shout == NO_PRICE:
        return NO_QUOTE
    if goes_unheard(floor, crowd.traders[row], order) and not floor.shout.is_live:
        way = DOWN if me.side == SELL else UP
        set_price(me, floor, me.price + price_change(me, me.price, me.shout, way, floor.rng))
    return order


@hook
def observe(crowd: TwoSidedZips, floor: Floor, order: int) -> None:
    rows, shout = crowd.rows, floor.shout
    for row in range(len(rows)):
        haggle(rows[row], floor, shout)


def prepare(crowd: Dealers, briefing: Briefing) -> None:
    crowd.margins = np.array([_margin_ranges(each) for each in briefing.parameters], float)


def _margin_ranges(parameters: Parameters) -> list[tuple[float, float]]:
    usual, insider = parameters.initial_margin, parameters.insider_margin
    both = (usual, usual if insider is None else insider)
    return [each if isinstance(each, tuple) else (each, each) for each in both]


STRATEGY = Strategy(
    "ZIP on both sides: buys or sells by the sign of its margin (Grazzini 2011)",
    quote,
    observe,
    open_period,
    TwoSidedZips,
    Parameters,
    prepare,
    revalue=open_period,
    needs={PRICE_RANGE, LIMIT_PRICE, ONE_ASSET, BOTH_SIDES},
    shown=("margin",),
)
