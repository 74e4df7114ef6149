"""From what the user hands over to checked ``Assets``."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cda.analysis.bounds.assets import Assets, positions
from cda.analysis.bounds.assumptions import require_no_arbitrage, require_no_redundancy
from cda.analysis.bounds.sessions import session_market, session_payoffs
from cda.analysis.moments import checked_lags
from cda.checks import finite_array
from cda.errors import InputError, suggest
from cda.session import Session

MAX_ASSETS = 1000
_FEW_OBSERVATIONS_AN_ASSET = 10

Payoffs: TypeAlias = ArrayLike | pd.DataFrame | Session | Assets
ByAsset: TypeAlias = ArrayLike | Mapping[Any, float]


class Market(TypedDict, total=False):
    """The keywords that say how the payoffs trade; ``volatility_bound`` describes them."""

    assets: Sequence[str | int] | str | None
    prices: ByAsset
    bids: ByAsset | None
    spread: ByAsset | None
    no_short: Sequence[str | int] | str | bool
    probabilities: ArrayLike | None
    hac_lags: int | None


def prepare(payoffs: Payoffs, positive: bool, **market: Unpack[Market]) -> Assets:
    """Check the data against Assumptions 2.1-2.3. An arbitrage is an error only if ``positive``."""
    if isinstance(payoffs, Assets):
        return payoffs
    for key in market.keys() - Market.__annotations__:
        raise TypeError(f"There is no keyword {key!r}. {suggest(key, Market.__annotations__)}")
    given: dict[str, Any] = {key: value for key, value in market.items() if value is not None}
    session = payoffs if isinstance(payoffs, Session) else None
    table = payoffs if session is None else session_payoffs(session)
    names, x = _payoff_table(table, given.get("assets"))
    if session is not None:
        own_quotes = bool(given.keys() & {"prices", "bids", "spread"})
        given = session_market(session, names, with_spread=not own_quotes) | given
    weights = _weights(given.get("probabilities"), len(x))
    ask, bid = _quotes(given, names, len(x))
    if isinstance(no_short := given.get("no_short", False), bool):
        no_short = names if no_short else []
    bid[:, positions(no_short, names, "no_short")] = -np.inf
    legs, constrained, q = _columns(ask, bid)
    assets = Assets(
        names=names,
        x=x @ legs,
        q=q,
        legs=legs,
        constrained=constrained,
        weights=weights,
        known="probabilities" in given,
        hac_lags=checked_lags(given.get("hac_lags"), len(q)),
        notes=given.get("notes", ()),
    )
    _require_length(assets)
    require_no_redundancy(assets)
    require_no_arbitrage(assets, positive)
    return assets


def per_row(values: ArrayLike, assets: Assets, name: str, ndim: int = 1) -> np.ndarray:
    """A series that goes with the payoffs, row by row; one number stands for a constant."""
    rows = len(assets.x)
    array = finite_array(np.full(rows, values) if np.ndim(values) == 0 else values, name, ndim)
    if len(array) != rows:
        raise InputError(f"{name} has {len(array):,} rows, but the payoffs have {rows:,}.")
    return array


def _payoff_table(payoffs: Any, chosen: Any) -> tuple[list[str], np.ndarray]:
    try:
        table = pd.DataFrame(payoffs)
    except (TypeError, ValueError):
        raise InputError(
            "payoffs must be a session, or a table with a row a period and a column an asset."
        ) from None
    if chosen is not None:
        table = table.iloc[:, positions(chosen, list(map(str, table.columns)), "assets")]
    names = [str(name) for name in table.columns]
    if table.empty:
        raise InputError("There are no payoffs: the table is empty.")
    if len(names) > MAX_ASSETS:
        raise InputError(
            f"There are {len(names):,} assets, and the limit is {MAX_ASSETS:,}. "
            "A row should be a period, and a column an asset."
        )
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The asset {twice!r} is listed twice, so one is redundant. Drop it.")
    columns = [finite_array(table.iloc[:, i], f"payoffs[{n!r}]") for i, n in enumerate(names)]
    for name, column in zip(names, columns, strict=True):
        if not 1e-100 < np.abs(column).max() < 1e100:
            fault = "never pays anything" if np.abs(column).max() < 1 else "has a payoff over 1e100"
            raise InputError(f"The asset {name!r} {fault}. Drop it.")
    return names, np.column_stack(columns)


def _weights(probabilities: ArrayLike | None, rows: int) -> np.ndarray:
    if probabilities is None:
        return np.full(rows, 1 / rows)
    weights = finite_array(probabilities, "probabilities")
    if len(weights) != rows or (weights <= 0).any() or abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"probabilities must be {rows} positive numbers, one a row, that add up to 1."
        )
    return weights / weights.sum()


def _quotes(given: dict[str, Any], names: list[str], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The ask and the bid, a row a period."""
    if "bids" in given and "spread" in given:
        raise InputError("Give the bids or a spread, not both.")
    price = _by_asset(given.get("prices", 1.0), names, "prices", None)
    other = _by_asset(given.get("spread", 0.0), names, "spread", np.zeros((1, len(names))))
    if (other < 0).any() or (other >= 2).any():
        raise InputError("A spread is a share of the price, from 0 to under 2: 0.01 is 1%.")
    if "bids" in given:
        other = _by_asset(given["bids"], names, "bids", price)
    periods = max(len(price), len(other)) if "probabilities" in given else rows
    for length in {len(price), len(other)} - {1, periods}:
        raise InputError(f"There are {periods:,} periods, but {length:,} rows of prices.")
    price, other = (np.broadcast_to(part, (periods, len(names))).copy() for part in (price, other))
    if "bids" not in given and (free := other.any(axis=0) & ~price.any(axis=0)).any():
        warnings.warn(
            f"A spread is a share of the price, so it has no effect on {names[free.argmax()]!r}, "
            "which costs 0. Give such an asset's asks and bids as prices.",
            stacklevel=4,
        )
    half = np.abs(price) * other / 2
    ask, bid = (price, other) if "bids" in given else (price + half, price - half)
    for place in np.flatnonzero((bid - ask).mean(axis=0) > 0):
        raise InputError(
            f"The bid for {names[place]!r} is on average above its ask, which is an arbitrage. "
            "Are the two swapped?"
        )
    return ask, bid


def _by_asset(value: Any, names: list[str], what: str, default: np.ndarray | None) -> np.ndarray:
    """A column an asset, in one row or a row a period. ``default`` fills what a mapping omits."""
    if isinstance(value, pd.Series) and set(map(str, value.index)) <= set(names):
        value = value.to_dict()
    if isinstance(value, pd.DataFrame) and set(map(str, value.columns)) >= set(names):
        value = value.rename(columns=str)[names]
    if isinstance(value, Mapping):
        table = np.full((1, len(names)), np.nan) if default is None else default.copy()
        for key, item in value.items():
            table[:, positions(key, names, what)] = finite_array(item, f"{what}[{key!r}]", 0)
        for place in np.flatnonzero(np.isnan(table[0])):
            raise InputError(f"{what} leaves out {names[place]!r}.")
        return table
    table = finite_array(value, what, min(np.ndim(value), 2))
    if table.ndim < 2:
        table = np.full(len(names), table) if table.ndim == 0 else table
        table = table[:, None] if len(names) == 1 else table[None, :]
    if table.shape[1] != len(names) or not len(table):
        raise InputError(f"There are {len(names)} assets, but {what} has shape {np.shape(value)}.")
    return table


def _columns(ask: np.ndarray, bid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The legs, which of them cannot be sold short, and their prices."""
    friction = (ask - bid).mean(axis=0) > 1e-12 * np.abs(ask).mean(axis=0)
    sold = friction & np.isfinite(bid[0])
    bought = np.eye(ask.shape[1])
    return (
        np.hstack([bought, -bought[:, sold]]),
        np.append(friction, np.ones(sold.sum(), bool)),
        np.hstack([ask, -bid[:, sold]]),
    )


def _require_length(assets: Assets) -> None:
    count, periods = len(assets.names), assets.periods
    if assets.known:
        return
    riskless = (np.ptp(assets.x, axis=0) == 0).any()
    if periods < (needed := max(count + (not riskless), 2)):
        raise InputError(
            f"The sample is too short: {count} asset(s) need at least {needed} observations, "
            f"and there are {periods}. Use a longer sample or fewer assets."
        )
    if periods < _FEW_OBSERVATIONS_AN_ASSET * (count + 1):
        warnings.warn(
            f"{periods} observations are few for {count} asset(s): as estimates, the bounds are "
            "too high and their standard errors unreliable.",
            stacklevel=4,
        )
