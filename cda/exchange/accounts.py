"""Cash and holdings, and the limits on them.

An order is accepted only if the limits would hold were it and any of the trader's resting orders
filled. So a resting order can always settle. A buyer pays her tax on top of the price, and a
seller's is taken out of it.
"""

import numpy as np

from cda.exchange.book import Book
from cda.exchange.codes import BUY, INSOLVENT, NO_CASH, NO_UNITS, OPEN, SELL, UNLIMITED, WRONG_SIDE
from cda.jit import State, array, integer, kernel


class Accounts(State):
    cash: np.ndarray = array(np.int64)
    credit: np.ndarray = array(np.int64)  # cash may fall to −credit
    holdings: np.ndarray = array(np.int64, 2)  # trader, asset
    min_holdings: np.ndarray = array(np.int64, 2)  # below 0 allows short sales
    max_holdings: np.ndarray = array(np.int64, 2)
    may_trade: np.ndarray = array(np.bool_, 2)  # trader, side
    # Solvency, if a design sets these: cash + holdings · payoffs ≥ min_wealth in every state.
    payoffs: np.ndarray = array(np.float64, 2)  # state, asset; in ticks
    min_wealth: np.ndarray = array(np.float64)
    buyer_tax: int = integer()  # on each unit; below 0 it is a subsidy
    seller_tax: int = integer()


def new_accounts(traders: int, assets: int) -> Accounts:
    """Empty accounts that may trade on both sides, with no credit and no short sales."""
    return Accounts(
        cash=np.zeros(traders, np.int64),
        credit=np.zeros(traders, np.int64),
        holdings=np.zeros((traders, assets), np.int64),
        min_holdings=np.zeros((traders, assets), np.int64),
        max_holdings=np.full((traders, assets), UNLIMITED, np.int64),
        may_trade=np.ones((traders, 2), np.bool_),
    )


@kernel
def outlay(accounts: Accounts, side: int, price: int) -> int:
    """The cash that a unit traded at this price takes from her. A seller's is mostly below 0."""
    return price + accounts.buyer_tax if side == BUY else accounts.seller_tax - price


@kernel
def free_cash(accounts: Accounts, book: Book, trader: int, asset: int, side: int) -> int:
    """What a new order may cost: cash and credit, less what her other orders could."""
    free = accounts.cash[trader] + accounts.credit[trader]
    for each in range(book.depth.shape[0]):
        for way in range(2):
            if each != asset or way != side:
                order = book.resting[trader, each, way]
                free -= max(outlay(accounts, way, order.price), 0) * order.quantity
    return free


@kernel
def breach(accounts: Accounts, book: Book, trader: int, quote: tuple[int, int, int, int]) -> int:
    """The limit that a quote (asset, side, price, quantity) would break, or OPEN if none."""
    asset, side, price, quantity = quote
    held, cost = accounts.holdings[trader, asset], outlay(accounts, side, price)
    if not accounts.may_trade[trader, side]:
        return WRONG_SIDE
    if side == BUY:
        if held + quantity > accounts.max_holdings[trader, asset]:
            return NO_UNITS
    elif held - quantity < accounts.min_holdings[trader, asset]:
        return NO_UNITS
    if cost > 0 and cost * quantity > free_cash(accounts, book, trader, asset, side):
        return NO_CASH
    for state in range(accounts.payoffs.shape[0]):
        loss = _loss(side, cost, quantity, accounts.payoffs[state, asset])
        if loss > 0 and loss > _cushion(accounts, book, trader, asset, side, state):
            return INSOLVENT
    return OPEN


@kernel
def pay(accounts: Accounts, payer: int, payee: int, amount: int) -> None:
    accounts.cash[payer] -= amount
    accounts.cash[payee] += amount


@kernel
def transfer(
    accounts: Accounts, buyer: int, seller: int, asset: int, price: int, quantity: int
) -> None:
    accounts.cash[buyer] -= outlay(accounts, BUY, price) * quantity
    accounts.cash[seller] -= outlay(accounts, SELL, price) * quantity
    accounts.holdings[buyer, asset] += quantity
    accounts.holdings[seller, asset] -= quantity


@kernel
def _loss(side: int, cost: int, quantity: int, payoff: float) -> float:
    """What filling an order with this outlay could cost, in a state with this payoff."""
    return max(0.0, quantity * (cost - payoff if side == BUY else cost + payoff))


@kernel
def _cushion(
    accounts: Accounts, book: Book, trader: int, asset: int, side: int, state: int
) -> float:
    """Wealth to spare in a state, were all losing orders filled but the one being replaced."""
    spare = accounts.cash[trader] - accounts.min_wealth[trader]
    for each in range(accounts.payoffs.shape[1]):
        payoff = accounts.payoffs[state, each]
        spare += accounts.holdings[trader, each] * payoff
        for way in range(2):
            if each != asset or way != side:
                order = book.resting[trader, each, way]
                spare -= _loss(way, outlay(accounts, way, order.price), order.quantity, payoff)
    return spare
