"""A ZIP trader on both sides, who infers the insiders' news from the orders (Grazzini 2011, §6.2).

Another trader's bid above her valuation is a signal for "up", and an ask below it for "down". Each
moves the log odds of her belief p by ±log(ω_up / ω_down) (eq. 17-18), and her valuation becomes

    v = v₀ + step·(2p − 1),

where v₀ is the one that she was dealt, and the news moves the expected dividend by ±step. She
withdraws a resting order that v makes a loss. She learns nothing if she has the news herself, or
if it is known that nobody has.

The paper leaves two rules open. ``signal_threshold`` is the valuation that orders are judged
against: the "opening" v₀ or the "current" v. ``keep`` is what stays as v moves: her "quote" or
her "margin". The defaults are the pair that reproduces its share of bubbles.
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from cda.checks import check_omegas
from cda.exchange.codes import BUY, SELL
from cda.exchange.matching import recall
from cda.jit import array, hook, kernel, record
from cda.registry import BOTH_SIDES, INSIDER_NEWS, LIMIT_PRICE
from cda.settings import Drawn, drawn, one_of
from cda.traders import two_sided_zip
from cda.traders.floor import Floor, Shout, after_tax, note
from cda.traders.strategy import Briefing, Strategy
from cda.traders.two_sided_zip import FIELDS, Dealers, haggle, set_margin, set_price, start_afresh

# Past these log odds a belief is within 10⁻⁹ of 0 or 1. Signals are still counted, but her
# valuation stays as it is and nothing is logged.
_CERTAIN = 21.0


class Parameters(two_sided_zip.Parameters):
    omega_up: Annotated[Drawn, drawn(1e-9, 1)] = 0.44  # P(up signal | up)
    omega_down: Annotated[Drawn, drawn(1e-9, 1)] = 0.1  # P(down signal | up)
    signal_threshold: Annotated[str, one_of("opening", "current")] = "opening"
    keep: Annotated[str, one_of("quote", "margin")] = "quote"

    @model_validator(mode="after")
    def _check_omegas(self) -> Self:
        for up in np.ravel(self.omega_up).tolist():
            check_omegas(up, float(np.max(self.omega_down)))
        return self


ROW = record(
    **FIELDS,
    omega_up=np.float64,
    omega_down=np.float64,
    weight=np.float64,  # of a signal, in log odds; 0 while she has nothing to learn
    signals=np.int64,  # up less down, in this period
    belief=np.float64,  # p; NaN while she has the news
    opening_value=np.float64,
    judges_by_current=np.bool_,
    keeps_margin=np.bool_,
)


class Bayesians(Dealers):
    rows: np.ndarray = array(ROW)


@kernel
def _signal(me: Any, shout: Shout) -> int:
    threshold = me.value if me.judges_by_current else me.opening_value
    if shout.side == BUY and shout.price > threshold:
        return 1
    return -1 if shout.side == SELL and shout.price < threshold else 0


@kernel
def _learn(me: Any, floor: Floor, trader: int, signal: int, step: float) -> None:
    before = me.signals
    me.signals += signal
    if min(abs(before), abs(me.signals)) * me.weight > _CERTAIN:
        return
    me.belief = 1 / (1 + math.exp(-me.signals * me.weight))
    note(floor, trader, me.belief)
    me.value = floor.traders[trader].limit = max(me.opening_value + step * (2 * me.belief - 1), 0.0)
    if me.keeps_margin:
        set_margin(me, floor, me.margin)
    else:
        set_price(me, floor, me.price)
    side = SELL if signal > 0 else BUY  # the only one that the move can have made a loss
    limit = after_tax(floor, side, me.value)
    slot = floor.exchange.book.own[trader, 0, side].newest
    if (limit - floor.exchange.book.slots[slot].price) * signal > 0:
        recall(floor.exchange, slot)


@hook
def open_period(crowd: Bayesians, floor: Floor, period: int) -> None:
    for row in range(len(crowd.rows)):
        me, trader = crowd.rows[row], crowd.traders[row]
        start_afresh(crowd, floor, row)
        me.opening_value, me.signals, me.weight, me.belief = me.value, 0, 0.0, math.nan
        if not floor.told[trader]:
            me.belief = 0.5
            note(floor, trader, me.belief)
            if floor.news_step > 0:
                me.weight = math.log(me.omega_up / me.omega_down)


@hook
def observe(crowd: Bayesians, floor: Floor, order: int) -> None:
    rows, traders, shout, step = crowd.rows, crowd.traders, floor.shout, floor.news_step
    for row in range(len(rows)):
        me, trader = rows[row], traders[row]
        if me.weight > 0 and trader != shout.trader:
            signal = _signal(me, shout)
            if signal != 0:
                _learn(me, floor, trader, signal, step)
        haggle(me, floor, shout)


def prepare(crowd: Bayesians, briefing: Briefing) -> None:
    two_sided_zip.prepare(crowd, briefing)
    crowd.rows["judges_by_current"] = [p.signal_threshold == "current" for p in briefing.parameters]
    crowd.rows["keeps_margin"] = [p.keep == "margin" for p in briefing.parameters]


STRATEGY = Strategy(
    "Two-sided ZIP that infers the insiders' news from the orders (Grazzini 2011)",
    two_sided_zip.quote,
    observe,
    open_period,
    Bayesians,
    Parameters,
    prepare,
    needs={LIMIT_PRICE, BOTH_SIDES, INSIDER_NEWS},
    shown=("margin", "belief"),
    journal=("beliefs", "belief"),
)
