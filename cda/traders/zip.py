"""ZIP: zero intelligence plus (Cliff and Bruten 1997; equations as in Grazzini 2011, §2).

A trader with limit λ and margin μ quotes p = λ(1 + μ) (eq. 2); μ ≤ 0 for a buyer, ≥ 0 for a seller.
After each shout, her own included, she may aim just beyond its price q:

    τ = R·q + A                    R ∈ [1, 1.05], A ∈ [0, 5] to go up; mirrored to go down (eq. 7)
    Γ ← γ·Γ + (1 − γ)·β·(τ − p)    learning rate β, momentum γ (eq. 5, 8)
    μ ← (p + Γ)/λ − 1              (eq. 9)

The shout is the incoming order. If it trades, q is the trade's price. As in Cliff's program, a
change that would take the margin to zero or across it is ignored.

Where a side is silent, the shout is the quote that was accepted. If a silent trader looks at the
book and can accept nothing, she alone learns from that, as from a shout of hers that failed.

A trader with several units keeps a μ and a Γ for each, and every shout updates them all. A unit
that is already traded may only raise its margin (Tesauro and Das 2001, §2.3).
"""

from typing import Annotated, Any

import numpy as np

from cda.exchange.book import NO_PRICE
from cda.exchange.codes import BUY, SELL, Quote
from cda.jit import array, hook, kernel, record, uniform
from cda.settings import Drawn, Settings, drawn
from cda.traders.floor import (
    EITHER,
    Floor,
    after_tax,
    goes_unheard,
    nearest_price,
    price_range,
    quoted_side,
)
from cda.traders.strategy import Crowd, Strategy

UP, STAY, DOWN = 1, 0, -1


class Learning(Settings):
    """The parameters of the learning rule, which other strategies share."""

    learning_rate: Annotated[Drawn, drawn(0, 1)] = (0.1, 0.5)  # β
    momentum: Annotated[Drawn, drawn(0, 1)] = (0.0, 0.1)  # γ
    relative_step: Annotated[Drawn, drawn(0, 1)] = 0.05  # the most that R differs from 1
    absolute_step: Annotated[Drawn, drawn(0, 1e9)] = 5.0  # the largest A, in ticks


class Parameters(Learning):
    initial_margin: Annotated[Drawn, drawn(0, 1)] = (0.05, 0.35)  # |μ| at the start


# The fields of a row that ``price_change`` uses; ``change`` is Γ.
LEARNING_FIELDS = dict.fromkeys([*Learning.model_fields, "change"], np.float64)

ROW = record(
    first=np.int64,  # her place among the units
    current=np.int64,  # the unit that she quotes for
    **dict.fromkeys(Parameters.model_fields, np.float64),
)
UNIT = record(
    side=np.int64,
    active=np.int64,
    shout=np.int64,  # p, as she would shout it; NO_PRICE if she has no such unit, or it must lose
    limit=np.float64,
    low=np.float64,  # the allowed prices that make no loss
    high=np.float64,
    margin=np.float64,
    **LEARNING_FIELDS,
)


class Zips(Crowd):
    rows: np.ndarray = array(ROW)
    units: np.ndarray = array(UNIT)  # for each trader, as many as she is ever dealt
    rivals: np.ndarray = array(np.int64, 2)  # by side, the units that can still trade
    rival_count: np.ndarray = array(np.int64)
    movers: np.ndarray = array(np.int64)  # scratch

    def field(self, name: str, row: int) -> Any:
        if name == "margin":
            return self.units["margin"].item(self.rows["current"].item(row))
        return super().field(name, row)


@kernel
def direction(side: int, price: int, active: bool, shout_side: int, q: int, traded: bool) -> int:
    """Which way a trader who would quote ``price`` moves (Grazzini's algorithms 1 and 2)."""
    concede = DOWN if side == SELL else UP
    lead = (q - price) * concede  # positive if q is a keener price than hers
    if not traded:  # & and *, not branches: this runs for every trader and order
        return concede * (active & (shout_side == side) & (lead >= 0))
    if lead <= 0:
        return -concede
    return concede if active and shout_side != side else STAY


@kernel
def price_change(me: Any, price: float, q: float, way: int, rng: np.random.Generator) -> float:
    """Update and return Γ, for a row with the LEARNING_FIELDS (eq. 5, 7, 8)."""
    relative = me.relative_step * uniform(rng)
    target = q + way * (q * relative + me.absolute_step * uniform(rng))
    me.change = me.momentum * me.change + (1 - me.momentum) * me.learning_rate * (target - price)
    return me.change


@kernel
def _base(me: Any) -> float:
    return max(me.limit, 1.0)  # a margin on a cost of nothing would be no price at all


@kernel
def _price(me: Any) -> float:
    return _base(me) * (1 + me.margin)


@kernel
def _read_cards(crowd: Zips, floor: Floor) -> None:
    """Price each unit at its margin, and list those that are still to be traded."""
    units, rivals, counts = crowd.units, crowd.rivals, crowd.rival_count
    counts[BUY] = counts[SELL] = 0
    for row in range(len(crowd.rows)):
        me, trader = crowd.rows[row], crowd.traders[row]
        hand, side = floor.hands[trader], floor.traders[trader].side
        traded = hand.units - floor.traders[trader].units_left
        me.current = me.first + max(min(traded, hand.units - 1), 0)
        for place in range(hand.most):
            unit = units[me.first + place]
            if unit.side != side:  # she is new to this side
                unit.side, unit.change = side, 0.0
                unit.margin = -me.initial_margin if side == BUY else me.initial_margin
            unit.active, unit.shout = place >= traded, NO_PRICE
            if place < hand.units:
                unit.limit = after_tax(floor, side, floor.limits[hand.first + place])
                unit.low, unit.high = price_range(floor, unit.side, unit.limit)
                if unit.low <= unit.high:
                    unit.shout = nearest_price(_price(unit), unit.low, unit.high)
                    rivals[unit.side, counts[unit.side]] = me.first + place
                    counts[unit.side] += unit.active


@kernel
def _move(unit: Any, q: int, way: int, rng: np.random.Generator) -> None:
    price = _price(unit)
    margin = (price + price_change(unit, price, q, way, rng)) / _base(unit) - 1
    gains = margin > 0 if unit.side == SELL else margin < 0
    unit.margin = max(margin, -1.0) if gains else unit.margin
    unit.shout = nearest_price(_price(unit), unit.low, unit.high)


@hook
def open_period(crowd: Zips, floor: Floor, period: int) -> None:
    _read_cards(crowd, floor)


@hook
def quote(crowd: Zips, floor: Floor, row: int) -> Quote:
    me, trader = crowd.rows[row], crowd.traders[row]
    side, q = crowd.units[me.current].side, crowd.units[me.current].shout
    order = 0, side, q, int(q != NO_PRICE)
    if goes_unheard(floor, trader, order) and q != NO_PRICE and not floor.shout.is_live:
        for unit in crowd.units[me.current : me.first + floor.hands[trader].units]:
            way = direction(side, unit.shout, unit.shout != NO_PRICE, side, q, False)
            if way != STAY:
                _move(unit, q, way, floor.rng)
    return order


@hook
def observe(crowd: Zips, floor: Floor, order: int) -> None:
    units, rng, shout = crowd.units, floor.rng, floor.shout
    side, q = shout.side, shout.trade_price
    if q != NO_PRICE:
        side = quoted_side(floor)
        for unit in units:
            way = direction(unit.side, unit.shout, unit.active != 0, side, q, True)
            if way != STAY and unit.shout != NO_PRICE:
                _move(unit, q, way, rng)
        _read_cards(crowd, floor)
        return
    # Nearly every order comes here. It moves only some of the active units on its own side, and
    # which is unpredictable: listing them first avoids a branch for each.
    q, rivals, movers, count = shout.price, crowd.rivals[side], crowd.movers, 0
    for place in range(crowd.rival_count[side]):
        movers[count] = number = rivals[place]
        count += direction(side, units[number].shout, True, side, q, False) != STAY
    for place in range(count):
        _move(units[movers[place]], q, DOWN if side == SELL else UP, rng)


def resize(crowd: Zips, floor: Floor) -> None:
    """Make room for each trader's units."""
    rows, old, old_first = crowd.rows, crowd.units, crowd.rows["first"].copy()
    sizes = np.maximum(floor.hands["most"][crowd.traders], 1)
    rows["first"] = rows["current"] = sizes.cumsum() - sizes
    owner = np.arange(len(rows)).repeat(sizes)
    crowd.units = units = np.zeros(len(owner), UNIT)
    for name in Learning.model_fields:
        units[name] = rows[name][owner]
    units["side"] = EITHER
    if len(old):
        moved = np.repeat(rows["first"] - old_first, np.diff(old_first, append=len(old)))
        units[np.arange(len(old)) + moved] = old
    crowd.rivals, crowd.rival_count = np.empty((2, len(units)), np.int64), np.zeros(2, np.int64)
    crowd.movers = np.empty(len(units), np.int64)


STRATEGY = Strategy(
    "Zero intelligence plus: adapts a profit margin to each shout (Cliff and Bruten 1997)",
    quote,
    observe,
    open_period,
    Zips,
    Parameters,
    lambda crowd, briefing: resize(crowd, briefing.floor),
    revalue=open_period,
    resize=resize,
    shown=("margin",),
)
