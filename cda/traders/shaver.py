"""Shaver: betters the best quote on her side by a step, as far as her limit (SHVR in Cliff 2023).

She betters her own quote too. If her side of the book is empty, she opens it at the least keen
price allowed. On a silent side, that is the price of the other side's quote.
"""

from typing import Annotated

import numpy as np

from cda.exchange.book import NO_PRICE
from cda.exchange.codes import Quote
from cda.exchange.rules import is_silent, stub_price
from cda.jit import array, hook, kernel, record
from cda.settings import Settings, whole
from cda.traders.bargaining import sign_of, standing
from cda.traders.floor import Floor, quote_within_limit
from cda.traders.strategy import Crowd, Strategy


class Parameters(Settings):
    step: Annotated[int, whole(1)] = 1  # in ticks


class Shavers(Crowd):
    rows: np.ndarray = array(record(step=np.int64))


@kernel
def shaved_price(floor: Floor, side: int, step: int) -> int:
    """A step better than the standing quote, whatever her limit."""
    if is_silent(floor.exchange, side) and standing(floor, 1 - side) != NO_PRICE:
        return standing(floor, 1 - side)
    best = standing(floor, side)
    return stub_price(floor.exchange, side) if best == NO_PRICE else best + sign_of(side) * step


@hook
def quote(crowd: Shavers, floor: Floor, row: int) -> Quote:
    card = floor.traders[crowd.traders[row]]
    price = shaved_price(floor, card.side, crowd.rows[row].step)
    return quote_within_limit(floor, card.side, price, card.limit)


STRATEGY = Strategy(
    "Betters the best quote by one tick, as far as her limit (Cliff 2023)",
    quote,
    crowd=Shavers,
    parameters=Parameters,
)
