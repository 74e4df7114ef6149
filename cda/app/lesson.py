"""One visitor's market, in which she may hold a seat."""

import math
import tempfile
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cda.designs.controls import AS_WRITTEN, RIVAL, RIVAL_SHARE, STRATEGY, Control
from cda.designs.settings import Scenario
from cda.errors import InputError
from cda.model import MarketModel
from cda.scenario import load_scenario
from cda.session import Session
from cda.session.folder import pack
from cda.simulation.seat import Seat
from cda.traders.python import Order

_REJECTIONS = {
    "price out of range": "prices run from {book.min_price:g} to {book.max_price:g}",
    "may only accept": "in this market your side can only accept a quote that stands",
    "no improvement": "in this market an order must better the best one on its side",
    "wrong side": "as a {me.role} you may not {order.side}",
    "cash limit": "you do not have the cash for it",
    "unit limit": "you may not {order.side} that many units",
    "solvency": "it could leave you unable to pay in some state",
}


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a visitor's market."""

    scenario: Scenario
    seed: int = 1
    choices: Mapping[str, Any] = field(default_factory=dict)  # by label; the changed ones only
    seat: int | None = None  # the visitor's trader number

    def market(self) -> tuple[Scenario, dict[int, str]]:
        """The scenario with the choices made, and the traders who follow the second strategy."""
        keys: dict[str, Any] = {}
        controls = controls_for(self.scenario)
        for control in controls:
            if self.choices.get(control.label, control.initial) != control.initial:
                keys |= control.keys(self.choices[control.label])
        named = self.choices.get(STRATEGY, AS_WRITTEN)
        strategy = None if named == AS_WRITTEN else named
        scenario = load_scenario(self.scenario, strategy=strategy, overrides=keys)
        rivals = _spread(scenario.roles(), self.choices.get(RIVAL_SHARE, 0.0))
        usual = next((control.initial for control in controls if control.label == RIVAL), "zic")
        return scenario, dict.fromkeys(rivals, self.choices.get(RIVAL, usual))


def controls_for(scenario: Scenario) -> list[Control]:
    """The controls that matter in this scenario's design."""
    return list(scenario.profile.controls(scenario))


def _spread(roles: Sequence[str], share: float) -> list[int]:
    """That share of the traders of each role, taken evenly along their values."""
    seen: Counter[str] = Counter()
    chosen = []
    for number, role in enumerate(roles, 1):
        seen[role] += 1
        if int(seen[role] * share + 0.5) > int((seen[role] - 1) * share + 0.5):
            chosen.append(number)
    return chosen


class Visitor(Seat):
    """A person, whose orders come from the page."""


class Lesson(MarketModel):
    """The model behind the page. Play steps it from another thread, so hold ``lock`` to read it."""

    def __init__(self, recipe: Recipe, step_seconds: float | None = None) -> None:
        scenario, rivals = recipe.market()
        traders: dict[int, Any] = rivals | ({recipe.seat: Visitor} if recipe.seat else {})
        super().__init__(scenario, recipe.seed, step_seconds=step_seconds, traders=traders)
        self.recipe = recipe
        self.lock = threading.RLock()
        self.message = ("", "")  # the kind and the text of the answer to her last action

    @property
    def me(self) -> Seat:
        """The visitor's trader."""
        assert self.recipe.seat is not None
        return self.seats[self.recipe.seat]

    @property
    def periods_closed(self) -> int:
        return self._simulation.market.closed

    @property
    def is_private(self) -> bool:
        """Whether the visitor is trading, and so must not see what others know."""
        return self.recipe.seat is not None and not self._simulation.finished

    def step(self) -> None:
        with self.lock:
            if not self.running:  # finished, or left behind while Play was on
                return
            closed = self.periods_closed
            super().step()
            if self.periods_closed > closed:
                self.message = ("", "")
            if self.recipe.seat and self.periods_closed == self.period:
                self.advance(math.nextafter(self.market_time, math.inf))

    def place(self, side: str, price: str, quantity: str, asset: str | None = None) -> None:
        """Submit what the visitor typed, and leave the answer in ``message``."""
        with self.lock:
            try:
                order = Order(side, _number(price, "price"), _number(quantity, "quantity"), asset)
                self.message = self._submit(order)
            except InputError as error:
                self.message = ("error", str(error))

    def withdraw(self, order: Order) -> None:
        with self.lock:
            resting = any(each.number == order.number for each in self.me.orders)
            self.me.cancel(order)
            self.message = ("info", "Cancelled." if resting else "That order has already gone.")

    def public_session(self) -> Session:
        """The trades and the calendar, without parties, values or news."""
        session = self.session
        tables = {
            "trades": session.trades[["period", "time", "asset", "price", "quantity"]],
            "periods": session.periods[["period", "start", "end"]],
        }
        return Session(tables, name=session.name, metadata=session.metadata)

    def my_trades(self) -> pd.DataFrame:
        """The visitor's trades, with ``units`` positive for a purchase and negative for a sale."""
        trades, seat = self.session.trades, self.recipe.seat
        sign = (trades.buyer == seat).astype(int) - (trades.seller == seat)
        return trades.assign(units=sign * trades.quantity)[sign != 0]

    def my_profits(self) -> pd.DataFrame:
        """The visitor's profit in each closed period, beside what the equilibrium would give."""
        table = self.settings.profile.profits(self.session, self.me)
        return table.loc[
            table.period <= self.periods_closed, ["period", "profit", "equilibrium_profit"]
        ]

    def download(self) -> bytes:
        """The session's folder, zipped."""
        with self.lock:
            session = self.session
        with tempfile.TemporaryDirectory() as scratch:
            return pack(session.save(Path(scratch) / "session", format="csv"))

    def _submit(self, order: Order) -> tuple[str, str]:
        before = self.trade_count
        status, reason, _, _ = self.me.place(order)
        if reason and status == "rejected":
            why = _REJECTIONS[reason].format(book=self.book, me=self.me, order=order)
            return "error", f"Rejected: {why}."
        if status == "sent":
            return "info", "Your order is on its way."
        if self.trade_count == before and not self.me.orders:
            return "info", "Nobody took your shout."
        if self.trade_count == before:
            return "info", "Your order is in the book."
        trades = self.session.trades[before:]
        deals = ", ".join(
            f"{trade.quantity} at {trade.price:.10g}" for trade in trades.itertuples()
        )
        return "success", f"You {'bought' if order.side == 'buy' else 'sold'} {deals}."


def _number(text: str, name: str) -> Any:
    try:
        return float(text)
    except (TypeError, ValueError):
        raise InputError(f"Type the {name} as a number, with a point for decimals.") from None
