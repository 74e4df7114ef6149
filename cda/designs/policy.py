"""Taxes, subsidies and price controls: their scenario keys, and what is in force when."""

import math
import reprlib
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from cda.exchange.codes import MAX_TICKS
from cda.exchange.ticks import Ticks
from cda.settings import MAX_AMOUNT, KeyFault, Settings, check_number, number

TAXES = ("buyer_tax", "seller_tax")
CONTROLS = ("price_ceiling", "price_floor")


def _control(no_bound: float) -> PlainValidator:
    """A price, or False for no control. TOML has no None, so people write that in several ways."""

    def check(value: Any) -> float | bool:
        if value is None or value is False or str(value).lower() == "none":
            return False
        if isinstance(value, int | float) and value == no_bound:
            return False
        try:
            return check_number(value, 1e-6, MAX_AMOUNT)
        except ValueError:
            raise ValueError(
                f"must be a price above 0, or false for none, not {reprlib.repr(value)}"
            ) from None

    return PlainValidator(check)


_AS_IT_IS = PlainSerializer(lambda value: value)


class Policy(Settings):
    """Keys of ``[market]`` and of ``[[shifts]]``. One that is not given stays as it was."""

    buyer_tax: Annotated[float, number(-MAX_AMOUNT)] | None = None
    seller_tax: Annotated[float, number(-MAX_AMOUNT)] | None = None
    price_ceiling: Annotated[float | bool | None, _control(math.inf), _AS_IT_IS] = None
    price_floor: Annotated[float | bool | None, _control(0), _AS_IT_IS] = None

    def given(self) -> dict[str, float]:
        """The keys that this table sets. A control that it lifts is 0."""
        own = {name: getattr(self, name) for name in (*TAXES, *CONTROLS)}
        return {name: float(value) for name, value in own.items() if value is not None}


def in_force(changes: Iterable[tuple[str, int, Policy]], ticks: Ticks) -> list[dict[str, int]]:
    """Each new policy in ticks, with its period from 0. It is empty if no key is ever given.

    ``changes`` has each table's key, first period and keys, in order of period.
    """
    now, found = dict.fromkeys((*TAXES, *CONTROLS), 0), {}
    blamed = {}
    for key, period, table in changes:
        for name, amount in table.given().items():
            blamed[period] = f"{key}.{name}"
            found[period] = now = now | {name: in_ticks(amount, ticks, blamed[period])}
    for period, policy in found.items():
        if 0 < policy["price_ceiling"] < policy["price_floor"]:
            ceiling, floor = (ticks.to_currency(policy[name]) for name in CONTROLS)
            raise KeyFault(
                blamed[period],
                f"leaves no price between a floor of {floor:g} and a ceiling of {ceiling:g}. Lift "
                "one of them with false",
            )
    return [{"period": period - 1, **policy} for period, policy in found.items()]


def in_ticks(amount: float, ticks: Ticks, key: str) -> int:
    """An amount on each unit, as the exchange counts it."""
    if abs(count := ticks.whole(amount, key)) > MAX_TICKS:
        raise KeyFault(key, f"is over the limit of {MAX_TICKS:,} ticks. Use a larger market.tick")
    return count


def policy_columns(policies: list[dict[str, int]], periods: int, ticks: Ticks) -> dict[str, Any]:
    """What ``in_force`` gave, as columns of the periods table. No control is NaN."""
    row = np.searchsorted([each["period"] for each in policies], np.arange(periods), side="right")
    columns = {}
    for name in (*TAXES, *CONTROLS) if policies else ():
        amounts = ticks.to_currency(np.array([0, *(each[name] for each in policies)], float))[row]
        columns[name] = np.where(amounts == 0, np.nan, amounts) if name in CONTROLS else amounts
    return columns
