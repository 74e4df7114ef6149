"""The order books, in price-time priority.

Each resting order has a slot. Each side of each asset is a binary heap of slots, and each order
knows its place in it, so any order leaves in O(log n). A trader's orders on one side are also
linked to each other, from the oldest to the newest.
"""

import numpy as np

from cda.exchange.codes import BUY, Quote
from cda.jit import State, array, integer, kernel, record

# The key packs the price, negated for a bid, above the order number: the least key goes first.
ENTRY = record(key=np.int64, slot=np.int64)
RESTING = record(
    order=np.int64,  # its number in the log
    price=np.int64,
    quantity=np.int64,  # still unfilled; 0 in a slot that is free
    outlay=np.int64,  # the cash that a unit of it may take from her
    trader=np.int64,
    asset=np.int64,
    side=np.int64,
    place=np.int64,  # in the heap
    earlier=np.int64,  # the slots of her neighbouring orders
    later=np.int64,  # in a free slot, the next free one
    recalled=np.int64,  # whether a message to cancel it is on its way
)
OWN = record(oldest=np.int64, newest=np.int64, orders=np.int64, units=np.int64)

NO_PRICE = 0  # prices start at one tick
NO_SLOT = 0  # it stands for an order of no units

_LAST_KEY = 2**63 - 1


class Book(State):
    heap: np.ndarray = array(ENTRY, 3)  # asset, side, place
    depth: np.ndarray = array(np.int64, 2)  # asset, side
    slots: np.ndarray = array(RESTING)
    own: np.ndarray = array(OWN, 3)  # trader, asset, side
    allowed: np.ndarray = array(np.int64)  # how many orders each trader may have on a side
    committed: np.ndarray = array(np.int64)  # the cash that each trader's orders could take
    size: int = integer()  # the resting orders
    used: int = integer()  # the highest slot that has ever been taken
    free: int = integer()  # the first of the slots that have been given back
    is_full: int = integer()  # it must be enlarged before the next order


def new_book(traders: int, assets: int) -> Book:
    """An empty book, with room for an order from each trader on each side."""
    return Book(
        heap=np.zeros((assets, 2, traders + 2), ENTRY),
        depth=np.zeros((assets, 2), np.int64),
        slots=np.zeros(2 * traders * assets + 3, RESTING),
        own=np.zeros((traders, assets, 2), OWN),
        allowed=np.ones(traders, np.int64),
        committed=np.zeros(traders, np.int64),
    )


def enlarge(book: Book) -> None:
    """Double whichever of its arrays is full."""
    if book.depth.max() == book.heap.shape[2]:
        book.heap = np.tile(book.heap, 2)
    if book.size + 1 == len(book.slots):
        book.slots = np.tile(book.slots, 2)
    book.is_full = 0


@kernel
def best_price(book: Book, asset: int, side: int) -> int:
    """The highest bid or lowest ask, or NO_PRICE."""
    if book.depth[asset, side] == 0:
        return NO_PRICE
    return abs(book.heap[asset, side, 0].key >> 32)


@kernel
def best_slot(book: Book, asset: int, side: int) -> int:
    """The order that is first in line. The side must not be empty."""
    return book.heap[asset, side, 0].slot


@kernel
def best_rival_price(book: Book, trader: int, asset: int, side: int) -> int:
    """The best price among the other traders' orders, or NO_PRICE."""
    heap, depth = book.heap[asset, side], book.depth[asset, side]
    if depth == book.own[trader, asset, side].orders:
        return NO_PRICE
    # Walk down through her own orders. Nothing below a rival's order can be better than it.
    place, key = 0, _LAST_KEY
    while True:
        if place < depth and heap[place].key < key:
            if book.slots[heap[place].slot].trader == trader:
                place = 2 * place + 1
                continue
            key = heap[place].key
        while place > 0 and place & 1 == 0:  # both children are done
            place = (place - 1) >> 1
        if place == 0:
            return abs(key >> 32)
        place += 1


@kernel
def better(side: int, price: float, other: float) -> bool:
    """Whether ``price`` goes strictly before ``other`` on this side."""
    return price > other if side == BUY else price < other


@kernel
def next_replaced(book: Book, trader: int, asset: int, side: int) -> int:
    """The slot of her oldest order, if she may have no more on this side; else NO_SLOT."""
    own = book.own[trader, asset, side]
    return own.oldest if own.orders >= book.allowed[trader] else NO_SLOT


@kernel
def find(book: Book, trader: int, asset: int, side: int, number: int) -> int:
    """The slot of her order with this number, or NO_SLOT if it no longer rests."""
    slot = book.own[trader, asset, side].oldest
    while slot != NO_SLOT and book.slots[slot].order != number:
        slot = book.slots[slot].later
    return slot


@kernel
def insert(book: Book, trader: int, quote: Quote, number: int, outlay: int, replaced: int) -> int:
    """Queue an order, in place of the one in the slot ``replaced``, and return its slot."""
    asset, side, price, quantity = quote
    if replaced == NO_SLOT:
        slot, place = _take_slot(book), book.depth[asset, side]
        book.depth[asset, side] += 1
        book.is_full |= place + 1 == book.heap.shape[2] or book.size + 1 == len(book.slots)
    else:
        slot, place = replaced, book.slots[replaced].place
        _unlink(book, slot)
    order, own = book.slots[slot], book.own[trader, asset, side]
    order.order, order.price, order.quantity, order.outlay = number, price, 0, outlay
    order.trader, order.asset, order.side, order.recalled = trader, asset, side, 0
    order.earlier, order.later = own.newest, NO_SLOT
    if own.orders == 0:
        own.oldest = slot
    else:
        book.slots[own.newest].later = slot
    own.newest = slot
    own.orders += 1
    add_units(book, slot, quantity)
    _settle(book, asset, side, place, ((-price if side == BUY else price) << 32) | number, slot)
    return slot


@kernel
def add_units(book: Book, slot: int, units: int) -> None:
    """Change an order's quantity, and with it what its trader has committed."""
    order = book.slots[slot]
    order.quantity += units
    book.own[order.trader, order.asset, order.side].units += units
    book.committed[order.trader] += max(order.outlay, 0) * units


@kernel
def remove(book: Book, slot: int) -> None:
    """Take an order out of its heap, and free its slot."""
    order = book.slots[slot]
    asset, side = order.asset, order.side
    _unlink(book, slot)
    order.later, book.free = book.free, slot
    book.size -= 1
    book.depth[asset, side] -= 1
    depth = book.depth[asset, side]
    if order.place < depth:
        last = book.heap[asset, side, depth]
        _settle(book, asset, side, order.place, last.key, last.slot)


@kernel
def _take_slot(book: Book) -> int:
    book.size += 1
    slot = book.free
    if slot == NO_SLOT:
        book.used += 1
        return book.used
    book.free = book.slots[slot].later
    return slot


@kernel
def _unlink(book: Book, slot: int) -> None:
    order = book.slots[slot]
    own = book.own[order.trader, order.asset, order.side]
    add_units(book, slot, -order.quantity)
    own.orders -= 1
    if order.earlier == NO_SLOT:
        own.oldest = order.later
    else:
        book.slots[order.earlier].later = order.later
    if order.later == NO_SLOT:
        own.newest = order.earlier
    else:
        book.slots[order.later].earlier = order.earlier


@kernel
def _settle(book: Book, asset: int, side: int, place: int, key: int, slot: int) -> None:
    """Fill the hole at ``place`` with this entry, moving it up or down to where it belongs."""
    heap, slots, depth = book.heap[asset, side], book.slots, book.depth[asset, side]
    while True:
        other = (place - 1) >> 1
        if place == 0 or heap[other].key < key:
            other = 2 * place + 1
            if other >= depth:
                break
            other += heap[min(other + 1, depth - 1)].key < heap[other].key
            if key < heap[other].key:
                break
        heap[place].key = heap[other].key
        heap[place].slot = heap[other].slot
        slots[heap[other].slot].place = place
        place = other
    heap[place].key = key
    heap[place].slot = slot
    slots[slot].place = place
