"""Traders written in Python: subclass ``Trader`` and return an ``Order``."""

import functools
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np

from cda import registry
from cda.checks import whole_number
from cda.errors import InputError

if TYPE_CHECKING:
    from cda.traders.desk import Desk
    from cda.traders.venue import BookView


class _Terms(NamedTuple):
    side: str
    price: float | None
    quantity: int = 1
    asset: str | None = None


class Order(_Terms):
    """An order to buy or to sell.

    If the trader already has ``market.max_orders`` resting orders for that asset and side, which
    by default is one, it replaces the oldest.

    Parameters
    ----------
    side : {"buy", "sell"}
    price : float or None
        The limit price. A price between ticks is rounded in her favour: a bid down, an ask up.
        None makes it a market order, which takes the best prices that stand and never rests.
    quantity : int
    asset : str, optional
        It is needed only if there are several.
    ioc : bool
        Immediate or cancel: whatever cannot trade at once expires, and does not rest.

    Attributes
    ----------
    number : int or None
        Of an order in ``Trader.orders``: its number in the session's table of orders.

    Examples
    --------
    >>> Order("buy", 105, 3, ioc=True)
    Order(side='buy', price=105, quantity=3, asset=None, ioc=True)
    """

    ioc: bool = False
    number: int | None = None

    def __new__(
        cls,
        side: str,
        price: float | None,
        quantity: int = 1,
        asset: str | None = None,
        *,
        ioc: bool = False,
    ) -> Self:
        order = tuple.__new__(cls, (side, price, quantity, asset))
        if ioc is not False:
            order.ioc = ioc
        return order

    def __repr__(self) -> str:
        more = "".join(f", {name}={value!r}" for name, value in vars(self).items())
        return f"{super().__repr__()[:-1]}{more})"

    def _replace(self, /, **changes: Any) -> Self:
        terms: dict[str, Any] = {**self._asdict(), "ioc": self.ioc, **changes}
        return type(self)(**terms)

    __replace__ = _replace


class Event(NamedTuple):
    """Something that happened. It never says who the other traders were.

    ``kind`` is "open" or "close" (of a period), "order", "trade", or "rejected" (the trader's own
    order, with the ``reason``). A trade's ``side`` is that of the order that came last. ``mine``
    marks her own orders and trades. A market order has no ``price``.
    """

    kind: str
    time: float
    period: int
    asset: str | None = None
    side: str | None = None
    price: float | None = None
    quantity: int | None = None
    mine: bool = False
    reason: str | None = None


class AtDesk:
    """What a trader knows of herself, read live from the market."""

    _desk: "Desk"

    @property
    def role(self) -> str:
        """Her role in the design, such as "buyer" or "seller"."""
        return self._desk.venue.roles[self._desk.trader]

    @property
    def limit_price(self) -> float | None:
        """Her next unit's value or cost; None if she has no unit left, or the design gives none.

        For a buyer or a seller it allows for any tax and for the higher of the two fees. So she
        makes no loss at this price.
        """
        return self._desk.limit_price()

    @property
    def units_left(self) -> int | None:
        """How many more units she may trade in this period; None if there is no such limit."""
        return self._desk.units_left()

    @property
    def cash(self) -> float:
        """Her cash."""
        return self._desk.cash()

    @property
    def holdings(self) -> dict[str, int]:
        """Her units of each asset."""
        return self._desk.holdings()

    @property
    def orders(self) -> list[Order]:
        """Her resting orders, each with its ``number`` and the quantity still unfilled."""
        return self._desk.orders()

    @property
    def info(self) -> dict[str, Any]:
        """What the design has told her, in public or in private."""
        return self._desk.information()


class UsersStrategy:
    """What a plug-in's loader asks of a class that trades."""

    @classmethod
    def _is_complete(cls) -> bool:
        return any("quote" in vars(each) and each.__module__[:4] != "cda." for each in cls.__mro__)

    @classmethod
    def _register(cls) -> None:
        """Make her known by her class's name, in lower case."""
        if (name := cls.__name__.lower()) in registry.STRATEGIES:
            raise InputError(
                f"A built-in strategy is called {name!r}. Rename the class {cls.__name__}."
            )
        registry.USERS_TRADERS[name] = cls


class Trader(AtDesk, UsersStrategy):
    """Base of a user's strategy: write ``quote`` and, to learn from the market, ``observe``.

    >>> import cda
    >>> class Truthful(cda.Trader):
    ...     def quote(self, book):
    ...         return cda.Order("buy" if self.role == "buyer" else "sell", self.limit_price)
    >>> session = cda.run("smith", seed=1, traders={1: Truthful})
    >>> session.traders.strategy[0]
    'Truthful'
    """

    @functools.cached_property
    def _desk(self) -> "Desk":  # type: ignore[override]
        """Set when she is seated."""
        name = type(self).__name__
        raise AttributeError(
            f"This {name} is not in a market yet, so it has no role, limit_price, rng and so on. "
            f"Use them in quote() or observe(), or pass the class {name} in place of an instance."
        )

    def observe(self, event: Event) -> None:
        """Called before ``quote`` with each event since she last acted, oldest first."""

    def quote(self, book: "BookView") -> Order | Sequence[Order] | None:
        """Called whenever she wakes and may trade.

        Return an order, a list of orders to be placed one after another, or None to pass. It may
        be written with ``async def``. The market's clock stands still until she has answered.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method quote(self, book).")

    def cancel(
        self,
        side: Any = None,
        asset: str | None = None,
        *,
        order: int | Order | list[int | Order] | None = None,
    ) -> None:
        """Withdraw her resting orders: all of them, those of one side or asset, or one of them.

        If she has a latency, they stay in the book, and can trade, until it has passed.

        Parameters
        ----------
        side : {"buy", "sell"}, optional
        asset : str, optional
        order : int, Order or list, optional
            One of ``self.orders`` or its number, or a list of them. It may also be the first
            argument. Nothing happens to an order that has already left the book.
        """
        if order is None and isinstance(side, Order | numbers.Integral | list):
            side, order = None, cast(Any, side)
        if order is None:
            self._desk.cancel(side, asset)
        elif side is None and asset is None:
            for each in order if isinstance(order, list) else [order]:
                self._desk.cancel_order(each)
        else:
            raise InputError("cancel() takes an order, or else a side and an asset, but not both.")

    def note(self, text: str | None = None, **columns: float | str | None) -> None:
        """Add a row to ``session.notes``, with the period, the time and her number.

        Parameters
        ----------
        text : str, optional
            It goes in the column ``text``.
        **columns : number, str or None
            Further columns. Each holds numbers or else text, and None is a missing value.
        """
        self._desk.note({"text": text, **columns})

    def describe(self, trades: int = 10) -> str:
        """All that she may know now, as plain text that is fit for a language model's prompt.

        Parameters
        ----------
        trades : int
            How many of the latest trades to list.

        Returns
        -------
        str
            Her card, the market's rules, the time, the book, her orders and the latest trades.
        """
        from cda.traders.wording import describe

        return describe(self._desk, whole_number(trades, "trades", 0))

    @property
    def rng(self) -> np.random.Generator:
        """Her own random generator. Draw from it, and the run's seed reproduces her too."""
        return self._desk.rng
