"""Strategies that users write over plain numbers, and that run at the speed of our own."""

import functools
import inspect
import keyword
import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic

from cda.errors import InputError
from cda.registry import ONE_ASSET
from cda.settings import MAX_AMOUNT, Drawn, Settings, drawn, explain, summary_line
from cda.traders.compiled import hooks
from cda.traders.compiled.calls import OWN, SIGNATURES
from cda.traders.python import UsersStrategy
from cda.traders.strategy import Crowd, Strategy

MAX_NUMBERS = 1_000_000  # in one trader's state
# An agent and the traders table already use these names.
_TAKEN = {*OWN, "compiled", "trader", "role", "strategy", "latency", "orders", "info", "model"}


class CompiledTrader(UsersStrategy):
    """Base of a strategy that Numba compiles: write ``quote`` and, if she learns, ``observe``.

    In those two functions everything is a float, and NaN stands for what is missing. They may use
    ``math``, much of NumPy, and plain functions of your own. Every index is checked.

    Parameters
    ----------
    compiled : bool, optional
        False runs the same functions as plain Python, with the same results, so that ``print`` and
        a debugger work. It may also be set in the class.
    **parameters : float or (float, float)
        Values in place of the class's defaults. With a pair, each trader draws her own between
        the two.

    Attributes
    ----------
    parameters : dict
        Each parameter's name and default. The functions read it as ``self.name``.
    state : dict
        The name and first value of each number or array that a trader remembers in a run.

    Examples
    --------
    >>> import cda
    >>> class Shader(cda.CompiledTrader):
    ...     parameters = {"margin": 0.1}
    ...
    ...     def quote(self, book, rng):
    ...         shade = self.margin * rng.random()
    ...         return self.limit_price * (1 - shade if self.is_buyer else 1 + shade)
    >>> session = cda.run("smith", seed=1, strategy=Shader(margin=0.2))
    >>> session.traders.margin.unique().tolist()
    [0.2]
    """

    parameters: ClassVar[Mapping[str, Any]] = {}
    state: ClassVar[Mapping[str, Any]] = {}
    compiled = True

    def __init__(self, *, compiled: bool | None = None, **parameters: Any) -> None:
        vars(self).update(parameters)
        self._parameters({})
        if compiled is not None:
            self.compiled = compiled

    def quote(self, book: Any, rng: Any) -> float | tuple[float, float] | None:
        """Called whenever she wakes and may trade.

        Parameters
        ----------
        book : record
            The best quotes, the last price, the time and the rules.
        rng : generator
            It has ``random()``, ``uniform(low, high)``, ``integers(low, high)`` and
            ``normal(loc, scale)``, and follows the run's seed.

        Returns
        -------
        float, (float, float) or None
            A price orders one unit on her own side. ``(quantity, price)`` buys that many units or,
            if the quantity is negative, sells them. None or a price of NaN passes.
        """
        raise NotImplementedError

    def observe(self, event: Any, book: Any, rng: Any) -> None:
        """Called for each trader when a period opens, and after each order and each trade.

        Parameters
        ----------
        event : record
            It has ``is_open``, ``is_order``, ``is_trade``, ``is_buy``, ``is_sell``, ``price``,
            ``quantity`` and ``mine``.
        book, rng
            As for ``quote``.
        """

    def _parameters(self, keys: Mapping[str, Any]) -> Settings:
        """Her own values, over those that a scenario gives."""
        own = {name: value for name, value in vars(self).items() if name != "compiled"}
        parameters = self._strategy().parameters
        try:
            return parameters.checked({**keys, **own})
        except ValueError as fault:
            raise explain(fault, type(self).__name__) from None

    @classmethod
    def _strategy(cls, compiled: bool | None = None) -> Strategy:
        first = _first_values(cls)
        observes = cls.observe is not CompiledTrader.observe
        return _Compiled(
            summary_line(cls),
            hooks.quote,
            hooks.observe if observes else None,
            hooks.open_period if observes else None,
            parameters=_keys(cls.__name__, tuple((n, first.pop(n)) for n in cls.parameters)),
            prepare=hooks.prepare,
            prepares_alike=True,
            needs={ONE_ASSET},
            shown=tuple(name for name, value in first.items() if not np.ndim(value)),
            holds_several=True,
            trader=cls,
            state=first,
            compiled=cls.compiled if compiled is None else compiled,
        )


@dataclass(frozen=True)
class _Compiled(Strategy):
    state: Any = None
    compiled: bool = True

    def drawn(self) -> list[str]:
        return list(self.parameters.model_fields)

    def new_crowd(self, traders: np.ndarray) -> Crowd:
        first = dict.fromkeys([*OWN, *self.drawn()], 0.0) | self.state
        return hooks.UsersCrowd.of(self.trader, self.compiled, traders, first)


class _Parameters(Settings):
    """Its subclasses are made as they are needed, so pickle could not find one by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        defaults = tuple((name, field.default) for name, field in type(self).model_fields.items())
        return _blank, (type(self).__name__, defaults), self.__getstate__()


def _blank(name: str, defaults: tuple[tuple[str, Any], ...]) -> Settings:
    return object.__new__(_keys(name, defaults))


@functools.lru_cache(maxsize=64)
def _keys(name: str, defaults: tuple[tuple[str, Any], ...]) -> type[Settings]:
    kind = Annotated[Drawn, drawn(-MAX_AMOUNT, MAX_AMOUNT)]
    fields: dict[str, Any] = {key: (kind, default) for key, default in defaults}
    return pydantic.create_model(name, __base__=_Parameters, **fields)


def _first_values(code: Any) -> dict[str, Any]:
    """The parameters' defaults and the state's first values, once the class has been checked."""

    def fault(message: str) -> InputError:
        return InputError(f"{code.__name__}: {message}.")

    for name, arguments in SIGNATURES.items():
        function = inspect.getattr_static(code, name)
        is_plain = inspect.isfunction(function) and not inspect.iscoroutinefunction(function)
        is_missing = function is CompiledTrader.quote
        if is_missing or not is_plain or function.__code__.co_argcount != len(arguments):
            raise fault(f"she needs a plain function {name}({', '.join(arguments)})")
    if code.__init__ is not CompiledTrader.__init__:
        raise fault("give her parameters and state in those two dicts, and not in __init__")
    first: dict[str, Any] = {}
    for table in ("parameters", "state"):
        if not isinstance(given := getattr(code, table), Mapping):
            raise fault(f'{table} must be a dict, such as {{"margin": 0.1}}')
        for name, value in given.items():
            is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not (is_name and name.islower() and name[0] != "_"):
                raise fault(f"{name!r} is not a plain name in lower case")
            if name in _TAKEN or name in first or hasattr(code, name) or hasattr(Settings, name):
                raise fault(f"the name {name} is already in use. Choose another")
            try:
                first[name] = (_default if table == "parameters" else _numbers)(value)
            except (TypeError, ValueError) as error:
                raise fault(f"{table}[{name!r}] {error}") from None
    if sum(map(np.size, first.values())) > MAX_NUMBERS:
        raise fault(f"her state has over {MAX_NUMBERS:,} numbers, which is the limit")
    return first


def _default(value: Any) -> Any:
    return drawn(-MAX_AMOUNT, MAX_AMOUNT).func(value)  # type: ignore[call-arg]


def _numbers(value: Any) -> np.ndarray:
    try:
        values = np.asarray(math.nan if value is None else value)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or not values.size:
        raise ValueError(f"must be a number or an array of numbers, not {reprlib.repr(value)}")
    return values.astype(float)
