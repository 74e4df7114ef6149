"""Giveaway: the truthful trader, who quotes her limit price (GVWY in Cliff 2023).

She gains only when she trades at somebody else's price, or at a call's.
"""

from cda.exchange.codes import Quote
from cda.jit import hook
from cda.traders.floor import Floor, quote_within_limit
from cda.traders.strategy import Crowd, Strategy


@hook
def quote(crowd: Crowd, floor: Floor, row: int) -> Quote:
    card = floor.traders[crowd.traders[row]]
    return quote_within_limit(floor, card.side, card.limit, card.limit)


STRATEGY = Strategy("Truthful: quotes her own value or cost (Cliff 2023)", quote)
