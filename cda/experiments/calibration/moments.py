"""The moments of a market. Each is the mean over periods of one statistic of a period."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cda.analysis.convergence import ratio
from cda.analysis.periods import period_trades
from cda.analysis.summary import period_statistics, summarize, unsupported
from cda.analysis.surplus import efficiency_to_average
from cda.errors import InputError, suggest
from cda.session import Session


class Scale(NamedTuple):
    """What stands in for a statistic's standard deviation where the data's own will not do."""

    least: float  # one that never varies must not weigh infinitely
    usual: float  # for too few periods to tell


MOMENTS = {
    "early_alpha": Scale(0.25, 3),
    "late_alpha": Scale(0.25, 1),
    "efficiency": Scale(0.5, 5),
    "volume": Scale(0.25, 1),
    "autocorrelation": Scale(0.1, 0.3),
}
_GROUPS = {"alpha": ("early_alpha", "late_alpha")}


def by_period(session: Session) -> dict[str, np.ndarray]:
    """Each moment's statistic in each period; NaN where it is unknown or does not count.

    The early periods are the first third, rounded up.
    """
    found = period_statistics(session)
    count = len(found["period"])
    early = np.arange(count) < count / 3
    return {
        "early_alpha": np.where(early, found["alpha"], np.nan),
        "late_alpha": np.where(early, np.nan, found["alpha"]),
        "efficiency": efficiency_to_average(found),
        "volume": found["volume"].astype(float),
        "autocorrelation": _autocorrelation(session, found["mean_price"]),
    }


def _autocorrelation(session: Session, mean_price: np.ndarray) -> np.ndarray:
    """Σ dₜdₜ₋₁ / Σ dₜ², d being a price less its period's mean. It takes three trades."""
    trades, count = period_trades(session), len(mean_price)
    order = np.argsort(trades.place, kind="stable")
    place = trades.place[order]
    gap = trades.price[order] - mean_price[place]
    gap[np.abs(gap) <= 1e-12 * np.abs(mean_price[place])] = 0  # the mean's rounding error
    products = np.bincount(place[1:], gap[1:] * gap[:-1] * (place[1:] == place[:-1]), count)
    found = ratio(products, np.bincount(place, gap**2, count))
    return np.where(np.bincount(place, minlength=count) >= 3, found, np.nan)


def market_moments(session: Session) -> dict[str, float]:
    """The runner's measure. A moment that no period supports is NaN."""
    return {name: known_mean(values) for name, values in by_period(session).items()}


def known_mean(values: np.ndarray) -> float:
    """The mean of the finite values, or NaN."""
    known = values[np.isfinite(values)]
    return known.sum() / len(known) if len(known) else np.nan


def scale(name: str, markets: Sequence[dict[str, np.ndarray]]) -> float:
    """A moment's yardstick: its statistic's standard deviation over the data's periods."""
    values = np.concatenate([market[name] for market in markets])
    values = values[np.isfinite(values)]
    least, usual = MOMENTS[name]
    return max(float(values.std(ddof=1)), least) if len(values) >= 3 else usual


def chosen_moments(names: Iterable[str] | str | None) -> list[str]:
    """The moments that these names stand for, in the usual order."""
    if names is None:
        return list(MOMENTS)
    chosen: list[str] = []
    for given in names.split(",") if isinstance(names, str) else names:
        name = str(given).strip().lower().replace("-", "_")
        if name not in MOMENTS and name not in _GROUPS:
            raise InputError(f"There is no moment {given!r}. {suggest(name, [*_GROUPS, *MOMENTS])}")
        chosen += _GROUPS.get(name, [name])
    if not chosen:
        raise InputError(f"Name at least one moment of: {', '.join(MOMENTS)}.")
    return [name for name in MOMENTS if name in chosen]


def why_unknown(name: str, session: Session) -> str:
    """Why a session does not support a moment."""
    summary = summarize(session)
    if name == "autocorrelation":
        reason = "No period has three trades of one asset, at prices that differ."
    elif name == "late_alpha" and len(summary) == 1:
        reason = "There is only one period."
    else:
        statistic = name.rpartition("_")[2]
        reason = unsupported(session, summary).get(statistic, "Its periods have no trade.")
    return f"{session.name}: {reason}"
