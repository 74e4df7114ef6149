"""The price that a period's trades tend to, and whether the insiders' news pointed there.

With t = 1, 2, ... counting a period's trades:

    AR(1)                   p_t = a + ρ·p_{t−1} + e_t,                      limit a / (1 − ρ)
    Ashenfelter–El-Gamal    p_t = B₁/t + B₂·(t − 1)/t + u_t,  u_t = ρ·u_{t−1} + e_t,  limit B₂

The AR(1) limit is a ratio of estimates, so its interval is Fieller's: every L for which a t-test
does not reject a + (ρ − 1)·L = 0. It is the whole line when ρ may be 1.

B₂ is estimated by generalised least squares for each ρ on a grid. The estimates and their standard
errors are averaged with the restricted likelihood of ρ as weights, so that the interval allows
for ρ being unknown. The grid is even in arcsin ρ, which is Jeffreys's prior. A flat prior would
make the interval far too short when errors persist, as they do in bubbles.

The classes are those of Berner, Feri and Plott (2005), as Grazzini (2011, §6.1) reports them,
completed so that every estimate has one. The first rule that applies decides:

    undetermined   too few trades: under five, or an interval that holds the values of both draws
    bubble         the limit lies on the wrong side of the uninformed value
    convergent     the interval holds the informed value, or the limit is within half a step of it
    mirage         anything else: the right way but too little or too much, or a move on no news

A step is how far a draw moves the expected dividend (100 francs in the laboratory).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cda.analysis.equilibrium import mean_by_group, rank_within, ratio
from cda.analysis.insiders.tables import Expectations, expectations
from cda.analysis.periods import finished_periods, period_trades
from cda.analysis.result import Display, Result, keeps_warnings
from cda.checks import check_level, finite_array, finite_number
from cda.errors import InputError
from cda.session import Session

OUTCOMES = np.array(["undetermined", "bubble", "convergent", "mirage"], dtype=object)
_UNDETERMINED, _BUBBLE, _CONVERGENT, _MIRAGE = range(4)
FEWEST_TRADES = 5
_RHO = np.sin(np.linspace(-0.8, 1.4, 23))  # closer together near 1, where ρ matters most
_TINY = 1e-12
_LEFT, _RIGHT = np.triu_indices(3)


class Limits(NamedTuple):
    """For each period, the limiting price and its interval. NaN with too few trades."""

    limit: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, repr=False)
class LimitingPrice(Result):
    """``estimates`` has a row a period and model, and ``periods`` each period's one outcome."""

    level: float
    estimates: pd.DataFrame
    periods: pd.DataFrame

    @property
    def observations(self) -> int:
        """The number of trades."""
        return int(self.periods["trades"].sum())

    def _cautions(self) -> list[str]:
        notes = []
        if (self.periods["trades"] < FEWEST_TRADES).any():
            notes.append(f"A period with fewer than {FEWEST_TRADES} trades has no estimate.")
        if np.isinf(self.estimates["high"]).any():
            notes.append("An unbounded interval means that the prices may be a random walk.")
        if self.periods[["uninformed_value", "informed_value"]].isna().any(axis=None):
            notes.append("An outcome needs the period's uninformed_value and informed_value.")
        return notes

    def _display(self) -> Display:
        facts = {"confidence level": self.level}
        tables = {"Estimates": self.estimates, "Outcomes": self.periods}
        return Display("Limiting prices", facts, tables, self._cautions())


@keeps_warnings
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
        name: np.array([finite_number(value, name)])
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


class _Sums(NamedTuple):
    """Sums of z·z′ for z = (1, 1/t, p): a row for each of the six distinct products."""

    every: np.ndarray
    first: np.ndarray
    last: np.ndarray
    lagged: np.ndarray  # of z_t·z′_{t−1} + z_{t−1}·z′_t


def estimate_limits(
    place: np.ndarray, price: np.ndarray, count: int, level: float = 0.95
) -> dict[str, Limits]:
    """Both models for ``count`` periods, given each trade's period's place and its price."""
    enough = np.bincount(place, minlength=count) >= FEWEST_TRADES
    order = np.argsort(place, kind="stable")
    order = order[enough[place[order]]]
    place, price = place[order], price[order]
    found = np.full((2, 3, count), np.nan)
    if len(price):
        centre = mean_by_group(place, price, count)
        sums = _sums(rank_within(place), price - centre[place])
        found[:, :, enough] = _autoregression(sums, level), _ashenfelter_el_gamal(sums, level)
        found += centre
    return {"ar1": Limits(*found[0]), "ashenfelter-el-gamal": Limits(*found[1])}


def _sums(rank: np.ndarray, price: np.ndarray) -> _Sums:
    z = np.array([np.ones(len(rank)), 1 / (rank + 1), price])
    before = np.zeros_like(z)
    before[:, 1:] = z[:, :-1] * (rank[1:] > 0)
    products = z[_LEFT] * z[_RIGHT]
    lagged = z[_LEFT] * before[_RIGHT] + before[_LEFT] * z[_RIGHT]
    starts = np.flatnonzero(rank == 0)
    return _Sums(
        np.add.reduceat(products, starts, axis=1),
        products[:, starts],
        products[:, np.append(starts[1:], len(rank)) - 1],
        np.add.reduceat(lagged, starts, axis=1),
    )


def _autoregression(sums: _Sums, level: float) -> Limits:
    pairs, _, sum_x, _, _, sum_xx = sums.every - sums.last
    _, _, sum_y, _, _, sum_yy = sums.every - sums.first
    mean_x, mean_y = sum_x / pairs, sum_y / pairs
    xx, xy = sum_xx - sum_x * mean_x, sums.lagged[5] / 2 - sum_x * mean_y
    # Where the lagged price never varies there is no slope to estimate: take ρ = 0.
    precision = np.nan_to_num(ratio(np.ones(len(xx)), xx * (xx > _TINY * sum_xx)))
    rho = xy * precision
    residual = np.maximum(sum_yy - sum_y * mean_y - rho * xy, 0)
    spread = _critical(pairs - 2, level) ** 2 * residual / (pairs - 2)
    # With d = L − mean_x, the interval solves (drift − pull·d)² ≤ spread·(1/pairs + d²/xx).
    drift, pull = mean_y - mean_x, 1 - rho
    leading = (pull**2 - spread * precision) * (pull > _TINY)
    middle = mean_x + ratio(drift * pull, leading)
    half = ratio(np.sqrt(np.abs(spread * (leading / pairs + drift**2 * precision))), leading)
    return Limits(
        mean_x + ratio(drift, pull * (pull > _TINY)),
        np.where(leading > 0, middle - half, -np.inf),
        np.where(leading > 0, middle + half, np.inf),
    )


def _ashenfelter_el_gamal(sums: _Sums, level: float) -> Limits:
    inner = sums.every - sums.first - sums.last
    whitened = sums.every[..., None] - _RHO * sums.lagged[..., None] + _RHO**2 * inner[..., None]
    ones, x, p, xx, xp, pp = whitened
    determinant = ones * xx - x**2
    limit, slope = (xx * p - x * xp) / determinant, (ones * xp - x * p) / determinant
    residual = np.maximum(pp - limit * p - slope * xp, 0)
    freedom = sums.every[0][:, None] - 2
    likelihood = np.log((1 - _RHO**2) / determinant) - freedom * np.log(residual + 1e-300)
    weight = np.exp((likelihood - likelihood.max(axis=1, keepdims=True)) / 2)
    weight /= weight.sum(axis=1, keepdims=True)
    estimate = (weight * limit).sum(axis=1)
    variance = residual / freedom * xx / determinant + (limit - estimate[:, None]) ** 2
    half = _critical(freedom[:, 0], level) * (weight * np.sqrt(variance)).sum(axis=1)
    return Limits(estimate, estimate - half, estimate + half)


def _critical(freedom: np.ndarray, level: float) -> np.ndarray:
    return scipy.special.stdtrit(freedom, (1 + level) / 2)
