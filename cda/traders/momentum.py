"""A momentum trader: she expects prices to go on as they lately have.

With P₁ and P₂ the mean prices of the last two periods, she values the asset at

    P₁·(P₁/P₂)^extrapolation,

and trades on that as a fundamentalist does on the fundamental value. Until there is a price she
uses the fundamental value, and until there are two she expects no change.
"""

import math
from typing import Annotated

import numpy as np

from cda.exchange.codes import Quote
from cda.jit import array, hook, record
from cda.settings import Drawn, drawn
from cda.traders.floor import Floor
from cda.traders.speculating import NEEDS, Valuing, Watchers, look_back, trade_on
from cda.traders.strategy import Strategy


class Parameters(Valuing):
    extrapolation: Annotated[Drawn, drawn(-10, 10)] = 1.0  # below 0, she expects a reversal


ROW = record(
    valuation_error=np.float64,
    extrapolation=np.float64,
    max_units=np.int64,
    expected_price=np.float64,
)


class Chartists(Watchers):
    rows: np.ndarray = array(ROW)


@hook
def open_period(crowd: Chartists, floor: Floor, period: int) -> None:
    look_back(crowd, floor)
    growth = math.log(crowd.last_price / crowd.earlier_price) if crowd.earlier_price > 0 else 0.0
    for row in range(len(crowd.rows)):
        me = crowd.rows[row]
        me.expected_price = crowd.last_price * math.exp(me.extrapolation * growth)


@hook
def quote(crowd: Chartists, floor: Floor, row: int) -> Quote:
    me, trader = crowd.rows[row], crowd.traders[row]
    worth = me.expected_price if crowd.last_price > 0 else floor.traders[trader].limit
    return trade_on(floor, trader, worth, me)


STRATEGY = Strategy(
    "Expects the latest change in the price to go on",
    quote,
    open=open_period,
    crowd=Chartists,
    parameters=Parameters,
    needs=NEEDS,
)
