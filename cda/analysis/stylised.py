"""The stylised facts of returns (Cont 2001): heavy tails, no memory, and clustered volatility."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from cda.analysis.result import Display, Result, keeps_warnings
from cda.analysis.spreads import chosen_asset, quote_spells
from cda.checks import finite_array, positive, whole_number
from cda.errors import InputError, MissingDataError, suggest, warn
from cda.registry import profile_of
from cda.session import Session
from cda.session.quotes import standing

MAX_SAMPLES = 20_000_000
MAX_LAGS = 1000
_SOURCES = ("midpoints", "trades")
_FEWEST = 20
_TAIL = 0.05  # the share of the returns that are taken for the tail
_FEWEST_IN_TAIL = 10


@dataclass(frozen=True, repr=False)
class StylisedFacts(Result):
    """What ``stylised_facts`` returns.

    Attributes
    ----------
    observations : int
        The number of returns.
    sd, skewness, excess_kurtosis : float
        Those of the log returns. The last two are 0 for a normal distribution.
    tail_index, tail_index_se : float
        Hill's estimate from the largest 5% of the absolute returns. Lower means heavier tails.
    autocorrelation_p_value : float
        For the hypothesis that returns are uncorrelated up to the last lag.
    clustering_p_value : float
        For the same hypothesis about absolute returns.
    autocorrelations : DataFrame
        By ``lag``: that of the ``returns`` with its ``se``, and that of their ``absolute`` size.
    """

    observations: int
    sd: float
    skewness: float
    excess_kurtosis: float
    tail_index: float
    tail_index_se: float
    autocorrelation_p_value: float
    clustering_p_value: float
    autocorrelations: pd.DataFrame

    def _display(self) -> Display:
        facts = {
            "returns": self.observations,
            "standard deviation": self.sd,
            "skewness": self.skewness,
            "excess kurtosis": self.excess_kurtosis,
            "tail index": self.tail_index,
            "its standard error": self.tail_index_se,
            "p-value of no autocorrelation": self.autocorrelation_p_value,
            "p-value of no volatility clustering": self.clustering_p_value,
        }
        tables = {"Autocorrelations": self.autocorrelations}
        return Display("Stylised facts of returns", facts, tables)


@keeps_warnings
def stylised_facts(
    data: Session | ArrayLike,
    *,
    prices: str = "midpoints",
    interval: float | None = None,
    lags: int = 10,
    asset: str | None = None,
) -> StylisedFacts:
    """The tails of log returns, their autocorrelation, and the clustering of their volatility.

    The tail index is Hill's (1975). Absolute returns get the test of Ljung and Box (1978). Returns
    get that of Lobato, Nankervis and Savin (2001), which keeps its size when volatility clusters.
    No return, and no pair of them, spans two periods, unless the design's periods only divide time.

    Parameters
    ----------
    data : Session or array_like
        A session, or prices in order of time.
    prices : {"midpoints", "trades"}
        Of a session: the midpoints of the best bid and ask, or the prices of the trades. Times
        without a bid below an ask have no midpoint, and are passed over.
    interval : float, optional
        Take the midpoint every so many seconds. By default, take it whenever it changes.
    lags : int
        The longest lag of the autocorrelations and the tests.
    asset : str, optional
        It is needed only if there are several.

    Returns
    -------
    StylisedFacts

    Examples
    --------
    >>> import cda
    >>> session = cda.run("market-making", seed=1)
    >>> bounce = stylised_facts(session, prices="trades").autocorrelations["returns"][0]
    >>> bool(bounce < 0)
    True
    """
    lags = whole_number(lags, "lags", 1, MAX_LAGS)
    if prices not in _SOURCES:
        raise InputError(f"There are no prices {prices!r}. {suggest(str(prices), _SOURCES)}")
    if interval is not None and not (isinstance(data, Session) and prices == "midpoints"):
        raise InputError("An interval applies only to the midpoints of a session.")
    if isinstance(data, Session):
        level, spell = _session_prices(data, prices, interval, asset)
    else:
        level = finite_array(data, "prices")
        spell = np.zeros(len(level))
    if (level <= 0).any():
        raise InputError(f"A log return needs prices above 0, but one is {np.nanmin(level):g}.")
    returns = np.diff(np.log(level))
    known = np.isfinite(returns) & (spell[1:] == spell[:-1])
    returns, spell = returns[known], np.cumsum(~known)[known]
    if len(returns) < _FEWEST or np.ptp(returns) < 1e-12:
        has = f"has only {len(returns)}" if len(returns) < _FEWEST else "has none that differ"
        raise MissingDataError(f"This needs at least {_FEWEST} returns, and the series {has}.")
    return _facts(returns, spell, lags)


def _session_prices(
    session: Session, source: str, interval: float | None, asset: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The prices, NaN where there is none, and for each the stretch of time that it belongs to."""
    if source == "trades":
        trades = chosen_asset(session.trades, asset)[1]
        level = trades["price"].to_numpy(float)
        period = np.broadcast_to(trades.get("period", 1), len(level))
    elif "orders" not in session:
        raise MissingDataError(
            "Midpoints need a log of the orders. For the returns from trade to trade, pass "
            '--prices trades (prices="trades" in Python).'
        )
    elif interval is None:
        spells = quote_spells(session, asset)[1].dropna(subset="mid")
        level, period = spells["mid"].to_numpy(), spells["period"].to_numpy()
    else:
        level, period = _sampled(session, asset, positive(interval, "interval"))
    spell = period * (not profile_of(session).continuous)
    if source == "midpoints" and interval is None:
        moves = (np.abs(np.diff(level, prepend=0)) > 1e-9) | (np.diff(spell, prepend=-1) != 0)
        return level[moves], spell[moves]
    return level, spell


def _sampled(session: Session, asset: str | None, interval: float) -> tuple[np.ndarray, np.ndarray]:
    spells = quote_spells(session, asset)[1]
    spans = spells.groupby("period").agg(start=("time", "min"), end=("end", "max"))
    origin = 0 if profile_of(session).continuous and session.scenario else spans["start"]
    first, stop = (np.ceil((spans[key] - origin) / interval).to_numpy() for key in spans)
    if (stop - first).sum() > MAX_SAMPLES:
        raise InputError(f"That interval gives over {MAX_SAMPLES:,} prices. Use a longer one.")
    place = np.arange(len(spans)).repeat((stop - first).astype(int))
    step = np.arange(len(place)) - place.searchsorted(place) + first[place]
    time = np.broadcast_to(origin, len(spans))[place] + step * interval
    period = spans.index.to_numpy()[place]
    return standing(spells, "mid", period, time, before=False), period


def _facts(returns: np.ndarray, spell: np.ndarray, lags: int) -> StylisedFacts:
    count, lag = len(returns), np.arange(1, lags + 1)
    x, size = returns - returns.mean(), np.abs(returns) - np.abs(returns).mean()
    pairs, products, squares, sizes = np.array(
        [_lagged_sums(spell, x, size, each) for each in lag.tolist()]
    ).T
    if pairs[-1] < _FEWEST / 2:
        raise InputError(
            f"Only {pairs[-1]:.0f} pairs of returns are {lags} apart, unbroken. Use fewer lags."
        )
    scale = (count - lag) / pairs  # 1 for an unbroken series
    with np.errstate(invalid="ignore", divide="ignore"):  # all the returns may be of one size
        of_size = sizes / (size @ size if size.std() > 1e-12 else np.nan)
        robust = (products**2 / squares).sum()
    table: dict[str, Any] = {
        "lag": lag,
        "returns": scale * products / (x @ x),
        "se": scale * np.sqrt(squares) / (x @ x),
        "absolute": scale * of_size,
    }
    return StylisedFacts(
        count,
        float(returns.std(ddof=1)),
        float((x**3).mean() / x.std() ** 3),
        float((x**4).mean() / x.var() ** 2 - 3),
        *_hill(np.abs(returns)),
        float(scipy.special.chdtrc(lags, robust)),
        float(scipy.special.chdtrc(lags, count * (count + 2) * (of_size**2 / pairs).sum())),
        pd.DataFrame(table),
    )


def _lagged_sums(spell: np.ndarray, x: np.ndarray, size: np.ndarray, lag: int) -> list[float]:
    paired = spell[lag:] == spell[:-lag]
    products = (x[lag:] * x[:-lag])[paired]
    return [paired.sum(), products.sum(), products @ products, size[lag:] * size[:-lag] @ paired]


def _hill(sizes: np.ndarray) -> tuple[float, float]:
    """The tail index and its standard error, which assumes that the returns are independent."""
    count = int(_TAIL * len(sizes))
    threshold, *tail = np.sort(sizes)[-count - 1 :]
    if count < _FEWEST_IN_TAIL:
        warn(f"A tail index needs at least {_FEWEST_IN_TAIL / _TAIL:.0f} returns.")
    elif threshold == 0 or tail[-1] < threshold * (1 + 1e-9):
        warn("There is no tail index, since nearly all the returns are 0, or of one size.")
    else:
        index = 1 / np.log(np.divide(tail, threshold)).mean()
        return float(index), float(index / np.sqrt(count))
    return np.nan, np.nan
