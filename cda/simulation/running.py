"""One run: the compiled market, and the Python traders who take turns with it."""

import contextlib
import functools
import math
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cda.designs.settings import MAX_ORDERS
from cda.errors import InputError, blame
from cda.exchange.codes import FATES, FIRST_REJECTION, OPEN, UNLIMITED
from cda.exchange.room import make_room, new_exchange
from cda.exchange.rules import set_policy, set_range, set_rules
from cda.jit import State
from cda.market import ABSENT, DESIGN_DEALS, NOBODY, PAUSED, PENDING, REACHED, Market, advance
from cda.seeds import (
    CLOCK_STREAM,
    DESIGN_STREAM,
    OWN_STREAMS,
    STRATEGY_STREAM,
    decision_stream,
    stream,
)
from cda.session import Session
from cda.simulation.seating import seat_trader
from cda.simulation.tables import build_session
from cda.traders.desk import PASS, BookView, Desk, Request, Venue
from cda.traders.feed import Feed
from cda.traders.floor import EITHER, TRADER, Floor, Shout
from cda.traders.python import Event, Order, Trader
from cda.traders.strategy import Briefing, Crowd

if TYPE_CHECKING:
    from cda.simulation import Plan

MAX_NOTES = 100_000_000  # how many there will be is not known in advance
MAX_LOGGED = MAX_ORDERS * 11 // 10  # a trader may send several when she wakes

_WORK_A_STINT = 50_000_000  # events × traders: a fraction of a second
_SESSION_NOTE = "The session so far is in this exception's attribute `session`."


class Simulation:
    """A run that can be advanced by any slices of market time. Traders count from 0 here."""

    def __init__(self, plan: "Plan", seed: int) -> None:
        self.plan, self.seed = plan, seed
        draws_seed = seed if plan.scenario.draws_seed is None else plan.scenario.draws_seed
        self.floor = _new_floor(plan, stream(draws_seed, STRATEGY_STREAM))
        if plan.scenario.draws_seed is not None:
            self.floor.rng = decision_stream(seed, STRATEGY_STREAM)
        rng = stream(draws_seed, DESIGN_STREAM) if plan.design.draws else self.floor.draws
        self.state = plan.design.deal(self.floor, rng)
        self._allow_orders()
        self.crowds = self._new_crowds()
        self.market = self._new_market()
        information = functools.partial(plan.design.information, self.state, self.floor)
        roles = list(plan.seating.roles)
        self.venue = Venue(
            self.floor,
            plan.design.ticks,
            plan.assets,
            information,
            draws_seed,
            roles,
            plan.scenario.market.max_orders,
        )
        self.book = BookView(self.venue)
        self.python_traders: dict[int, Trader] = {}
        self._unheard: dict[int, deque[Event]] = {}  # for each of them who is still present
        self._ledger = self.state if plan.design.in_python else None
        if self._ledger:
            self._ledger.attach(self)

    def open(self) -> "Simulation":
        """Open the first period, and seat the Python traders."""
        self._run_until(0.0)
        for trader, (player, keys) in self.plan.seating.in_python.items():
            desk = self.desk(trader)
            try:
                self.python_traders[trader] = seat_trader(player, keys, desk)
            except Exception as error:
                self._blame(trader, error)
                raise
            if self.plan.scenario.draws_seed is not None:  # in place, in case she kept her rng
                own = decision_stream(self.seed, OWN_STREAMS + trader)
                desk.rng.bit_generator.state = own.bit_generator.state
            self._unheard[trader] = deque()
        listeners = [
            number
            for number, trader in self.python_traders.items()
            if type(trader).observe is not Trader.observe
        ]
        self._feed = Feed(self.venue, listeners, self.plan.scenario.period_seconds)
        return self

    @property
    def finished(self) -> bool:
        return self.market.closed == self.market.periods

    def advance(self, until: float = math.inf) -> None:
        """Run to this market time, or to the end."""
        self._run_until(float(until))
        if self.finished:
            for number in self.python_traders:
                self._consult(number, quoting=False)

    def place(self, trader: int, order: Order) -> str | None:
        """Submit an order for a trader now, out of turn. Returns the reason if it is rejected."""
        market, log = self.market, self.floor.exchange.log
        desk = self.desk(trader)
        request = desk.to_request(order)
        if market.opened == market.closed or market.due != NOBODY or self.floor.shout.is_live:
            raise InputError("The market is closed just now.")
        if desk.units_left() == 0:
            raise InputError("You have nothing left to trade in this period.")
        self._make_room()
        market.pending[0], market.due, number = request, trader, log.order_count
        advance(market, self.floor.exchange.time)
        self._run_until(self.floor.exchange.time)  # designs and traders in Python have their turns
        fate = log.orders[number].fate if number < log.order_count else OPEN  # or on its way
        return FATES[fate][1] if fate >= FIRST_REJECTION else None

    def dismiss(self, trader: int) -> None:
        """Withdraw a trader's orders, and never wake her again."""
        self.desk(trader).clear()
        self.market.seats = self.market.seats.copy()  # the plan's is shared between runs
        self.market.seats["crowd"][trader] = ABSENT
        self._unheard.pop(trader, None)
        self._feed.drop(trader)

    def desk(self, trader: int) -> Desk:
        return Desk(self.venue, trader)

    def resize_crowds(self) -> None:
        """Let the strategies make room, after a trader has been dealt more units than before."""
        for roster, crowd in zip(self.plan.seating.rosters, self.crowds, strict=True):
            if resize := roster.strategy.resize:
                resize(crowd, self.floor)

    def session(self) -> Session:
        """The record so far. Running on does not change it."""
        return build_session(self)

    @contextlib.contextmanager
    def keeping_session(self) -> Iterator[None]:
        """Give the record so far to any exception or Ctrl-C that passes, as its ``session``."""
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(Exception):  # nothing may hide the error itself
                if not hasattr(error, "session") or isinstance(error.session, Session):
                    vars(error)["session"] = self.session()
                    if _SESSION_NOTE not in getattr(error, "__notes__", ()):
                        error.add_note(_SESSION_NOTE)
            raise

    def _run_until(self, until: float) -> None:
        market = self.market
        while True:
            if self._ledger:
                self._ledger.catch_up()
            if market.due != NOBODY:  # after an exception or Ctrl-C she is still due
                market.pending[0] = self._consult(market.due, quoting=True)
            outcome = advance(market, until)
            if outcome == REACHED:
                return
            if outcome == PAUSED:
                self._make_room()
            elif outcome == DESIGN_DEALS:
                self.state.open_period()

    def _make_room(self) -> None:
        log = self.floor.exchange.log
        if log.note_count > MAX_NOTES:
            raise InputError(
                f"The traders have logged over {MAX_NOTES:,} beliefs by period {self.book.period}, "
                "which is the limit. Use fewer periods or traders."
            )
        if log.order_count + self.floor.exchange.transit.count > MAX_LOGGED:
            raise InputError(
                f"The traders have sent over {MAX_LOGGED:,} orders by period {self.book.period}, "
                "which is the limit. Use fewer periods or traders, or shorter lists of orders."
            )
        make_room(self.floor.exchange)

    def _consult(self, number: int, quoting: bool) -> Request:
        if (unheard := self._unheard.get(number)) is None:
            return PASS
        trader, market = self.python_traders[number], self.market
        unheard += self._feed.news(number, market.opened + market.closed)
        try:
            while unheard:  # if she raises, the later events wait for her
                trader.observe(unheard.popleft())
            order = trader.quote(self.book) if quoting else None
            if order is None or number not in self._unheard:  # she may just have left
                return PASS
            return trader._desk.answer(order)
        except Exception as error:
            self._blame(number, error)
            raise

    def _blame(self, trader: int, error: Exception) -> None:
        blame(
            error,
            f"In trader {trader + 1} ({self.plan.seating.strategies[trader]}), period "
            f"{self.book.period}, at {self.book.time:.1f} s, with seed {self.seed}.",
        )

    def _allow_orders(self) -> None:
        """A robot who buys or sells one unit at a time has only one order to keep."""
        seating, most = self.plan.seating, self.plan.scenario.market.max_orders
        if most > 1:
            one_sided = (self.floor.traders["side"] != EITHER) & (seating.seats["crowd"] >= 0)
            self.floor.exchange.book.allowed[:] = np.where(seating.keep_one | one_sided, 1, most)

    def _new_crowds(self) -> list[Crowd]:
        floor, crowds = self.floor, []
        for roster in self.plan.seating.rosters:
            crowds.append(crowd := roster.new_crowd(floor.draws))
            if prepare := roster.strategy.prepare:
                ticks = self.plan.design.ticks
                prepare(crowd, Briefing(floor, self.state, roster.parameters, ticks, floor.draws))
        return crowds

    def _new_market(self) -> Market:
        scenario, seating, design = self.plan.scenario, self.plan.seating, self.plan.design.hooks
        strategies = [roster.strategy for roster in seating.rosters]
        count = len(seating.roles)

        def of_design(hook: Any) -> list[tuple[Any, State]]:
            return (
                [(hook, self.floor if self.plan.design.in_python else self.state)] if hook else []
            )

        def of_crowds(name: str) -> list[tuple[Any, State]]:
            hooks = zip((getattr(each, name) for each in strategies), self.crowds, strict=True)
            return [(hook, crowd) for hook, crowd in hooks if hook]

        return Market(
            floor=self.floor,
            seats=seating.seats,
            bands=seating.bands,
            clock=stream(self.seed, CLOCK_STREAM),
            quoters=of_crowds("quote"),
            observers=of_crowds("observe"),
            openers=of_design(design.open) + of_crowds("open"),
            settlers=of_design(design.settle),
            closers=of_design(design.close),
            revaluers=of_crowds("revalue") if self.plan.design.in_python else [],
            dealt=UNLIMITED,
            trades_told=UNLIMITED,
            periods=scenario.periods,
            period_seconds=scenario.period_seconds,
            call_interval=scenario.market.call_interval,
            keeps_book=self.plan.design.keeps_book,
            policies=self.plan.policy_rows,
            next_policy=_starts_with_policy(self.plan),
            stint=_WORK_A_STINT // count,
            hearers=np.arange(count),
            due=NOBODY,
            pending=np.zeros(1, PENDING),
            balances=np.empty((scenario.periods, 2, count, 1 + len(self.plan.assets)), np.int64),
        )


def _starts_with_policy(plan: "Plan") -> bool:
    return bool(plan.policies) and plan.policies[0]["period"] == 0


def _new_floor(plan: "Plan", rng: np.random.Generator) -> Floor:
    count, assets, wakes = len(plan.seating.roles), len(plan.assets), plan.expected_wakes
    exchange = new_exchange(count, assets, int(wakes + 4 * math.sqrt(wakes)))
    if len(plan.seating.latency):
        exchange.transit.latency = plan.seating.latency
        make_room(exchange)
    set_rules(exchange, plan.scenario.market)
    set_range(exchange, *plan.price_range)
    if _starts_with_policy(plan):
        set_policy(exchange, plan.policy_rows[0])
    traders = np.empty(count, TRADER)
    traders[:] = (EITHER, np.nan, UNLIMITED)
    return Floor(exchange=exchange, shout=Shout(), traders=traders, rng=rng, draws=rng)
