"""Where each period's prices were heading, and whether that was where the insiders' news pointed.

The classes are those of Berner, Feri and Plott (2005), as Grazzini (2011, §6.1) reports them,
completed so that every estimate has one. The first rule that applies decides:

    undetermined   too few trades: under five, or an interval that holds the values of both draws
    bubble         the limit lies on the wrong side of the uninformed value
    convergent     the interval holds the informed value, or the limit is within half a step of it
    mirage         anything else: the right way but too little or too much, or a move on no news

A step is how far a draw moves the expected dividend (100 francs in the laboratory).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cda.analysis.insiders.limits import FEWEST_TRADES, Limits, estimate_limits
from cda.analysis.insiders.tables import Expectations, expectations
from cda.analysis.periods import finished_periods, period_trades
from cda.analysis.result import Display, Result
from cda.checks import check_level, finite_array
from cda.errors import InputError
from cda.session import Session

OUTCOMES = np.array(["undetermined", "bubble", "convergent", "mirage"], dtype=object)
_UNDETERMINED, _BUBBLE, _CONVERGENT, _MIRAGE = range(4)


@dataclass(frozen=True, repr=False)
class LimitingPrice(Result):
    """``estimates`` has a row a period and model, and ``periods`` each period's one outcome."""

    level: float
    estimates: pd.DataFrame
    periods: pd.DataFrame

    def _display(self) -> Display:
        notes = []
        if (self.periods["trades"] < FEWEST_TRADES).any():
            notes.append(f"A period with fewer than {FEWEST_TRADES} trades has no estimate.")
        if np.isinf(self.estimates["high"]).any():
            notes.append("An unbounded interval means that the prices may be a random walk.")
        if self.periods[["uninformed_value", "informed_value"]].isna().any(axis=None):
            notes.append("An outcome needs the period's uninformed_value and informed_value.")
        tables = {"Estimates": self.estimates, "Outcomes": self.periods}
        return Display("Limiting prices", {"confidence level": self.level}, tables, notes)


def limiting_price(
    data: Session | ArrayLike,
    *,
    level: float = 0.95,
    uninformed_value: float | None = None,
    informed_value: float | None = None,
) -> LimitingPrice:
    """Each period's limiting price by the AR(1) and Ashenfelter–El-Gamal models, and its class.

    ``data`` is a session, or one period's trade prices in order, for which the two expected
    values may be given. Where the models class a period differently, the one with the narrower
    interval decides, and ``strict`` is false.

    >>> path = [600 - 80 * 0.5**t + (-1) ** t for t in range(20)]
    >>> limiting_price(path, uninformed_value=500, informed_value=600).periods["outcome"].item()
    'convergent'
    """
    check_level(level, 0.95)
    session = _as_session(data, uninformed_value=uninformed_value, informed_value=informed_value)
    trades = period_trades(session := finished_periods(session))
    count = len(trades.periods)
    expected = expectations(session, trades.periods)
    models = estimate_limits(trades.place, trades.price, count, float(level))
    classes = {name: OUTCOMES[_classes(limits, expected)] for name, limits in models.items()}
    estimates = pd.concat(
        pd.DataFrame({"period": trades.periods, "model": name, **limits._asdict()}).assign(
            outcome=classes[name]
        )
        for name, limits in models.items()
    )
    first, second = classes.values()
    periods = {
        "period": trades.periods,
        "trades": np.bincount(trades.place, minlength=count),
        "uninformed_value": expected.uninformed,
        "informed_value": expected.informed,
        "outcome": outcomes(models, expected),
        "strict": (first == second) & (first != OUTCOMES[_UNDETERMINED]),
    }
    estimates = estimates.sort_values("period", kind="stable", ignore_index=True)
    return LimitingPrice(float(level), estimates, pd.DataFrame(periods))


def outcomes(models: dict[str, Limits], expected: Expectations) -> np.ndarray:
    """Each period's class: of the models that give one, that of the narrower interval."""
    one, other = models.values()
    first, second = _classes(one, expected), _classes(other, expected)
    narrower = one.high - one.low < other.high - other.low
    decides = (first != _UNDETERMINED) & (narrower | (second == _UNDETERMINED))
    return OUTCOMES[np.where(decides, first, second)]


def _classes(limits: Limits, expected: Expectations) -> np.ndarray:
    limit, low, high = limits
    uninformed, informed, step = expected
    vague = (low <= uninformed - step) & (uninformed + step <= high) & (step > 0)
    unknown = np.isnan(limit + uninformed + informed) | np.isinf(high) | vague
    wrong_side = (limit - uninformed) * (informed - uninformed) < 0
    near = ((low <= informed) & (informed <= high)) | (np.abs(limit - informed) < step / 2)
    found = np.where(wrong_side, _BUBBLE, np.where(near, _CONVERGENT, _MIRAGE))
    return np.where(unknown, _UNDETERMINED, found)


def _as_session(data: Session | ArrayLike, **values: float | None) -> Session:
    given = {
        name: finite_array(value, name, ndim=0).reshape(1)
        for name, value in values.items()
        if value is not None
    }
    if not isinstance(data, Session):
        periods = {"period": np.ones(1, int), **given}
        return Session({"trades": {"price": finite_array(data, "prices")}, "periods": periods})
    if given:
        raise InputError(
            f"{next(iter(given))} goes with a list of prices. A session's comes from the column "
            "of that name in its periods table."
        )
    return data
