"""Signs that an estimate is spurious (Toda and Walsh, sections 2.2, 4.2, 4.4 and 5)."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from cda.analysis.euler.fit import EulerResult, Workings, minimum, troughs
from cda.analysis.result import Display, Result, alias, keeps_warnings
from cda.checks import check_type, checked_seed, finite_number, whole_number
from cda.errors import InputError, list_names, warn

_MAX_DRAWS = 100_000
_CURVE_POINTS = 121
_BINS = 10
_CLEAR = 3.0  # standard errors by which both modes must stand above the valley


@dataclass(frozen=True, repr=False)
class EulerDiagnostics(Result):
    """``suspect`` says whether a check gave one of the ``warnings``, or the fit did not converge.

    ``criterion`` (gamma, root_criterion) is the curve, and ``draws`` (gamma, pricing_error) has a
    row for each bootstrap sample.
    """

    gamma: float
    suspect: bool
    observations: int
    tails: pd.DataFrame
    troughs: pd.DataFrame
    two_period_share: float
    bootstrap: dict[str, float | int | bool] | None
    _criterion: pd.DataFrame
    _draws: pd.DataFrame

    criterion = alias("_criterion")
    draws = alias("_draws")

    def _display(self) -> Display:
        facts = {"suspect": self.suspect, "share of two largest periods": self.two_period_share}
        for name, value in (self.bootstrap or {}).items():
            facts[f"bootstrap {name.replace('_', ' ')}"] = value
        tables = {"Tail exponents": self.tails, "Troughs of the criterion": self.troughs}
        return Display("Signs of a spurious estimate", facts, tables, self.warnings)


@keeps_warnings
def euler_diagnostics(
    result: EulerResult, *, bootstrap: int = 500, block: float | None = None, seed: int = 0
) -> EulerDiagnostics:
    """Check a result of ``euler_gmm`` or ``panel_euler_gmm``, and warn of each bad sign.

    The signs are a tail exponent below γ̂, several troughs in the criterion, and two modes in the
    pricing error over ``bootstrap`` stationary-bootstrap samples (0 skips them), whose blocks
    have mean length ``block`` (by default n^(1/3)).
    """
    check_type(result, EulerResult, "the result of euler_gmm or panel_euler_gmm")
    bootstrap, seed = whole_number(bootstrap, "bootstrap", 0, _MAX_DRAWS), checked_seed(seed)
    block = result.n ** (1 / 3) if block is None else finite_number(block, "block")
    if not 1 <= block <= result.n:
        raise InputError(
            f"block must lie from 1 to the sample's {result.n} periods, not {block:g}."
        )
    work = result._workings
    tails = pd.DataFrame(
        [(name, *tail_exponents(logs)) for name, logs in work.model.factor.bases().items()],
        columns=["variable", "lower", "upper"],
    )
    curve, lows = criterion_curve(work)
    draws = _bootstrap(work, bootstrap, block, seed)
    summary = _summarise(draws, block) if bootstrap else None
    found = [_tail_warning(tails, result.gamma), _trough_warning(lows), _mode_warning(summary)]
    messages = [message for message in found if message]
    for message in messages:
        warn(message)
    share, suspect = _two_period_share(work), bool(messages) or not result.converged
    return EulerDiagnostics(
        result.gamma, suspect, result.n, tails, lows, share, summary, curve, draws
    )


def tail_exponents(logs: np.ndarray) -> tuple[float, float]:
    """Hill's estimates for the lower and the upper tail, each from the n^0.6 most extreme logs."""
    count = int(len(logs) ** 0.6)
    ordered = np.partition(logs, [count, len(logs) - count - 1])
    gaps = ordered[count] - ordered[:count].mean(), ordered[-count:].mean() - ordered[-count - 1]
    lower, upper = (1 / gap if gap > 1e-12 else math.inf for gap in gaps)
    return lower, upper


def criterion_curve(work: Workings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The root of the criterion over the grid's range and past the estimate; and its troughs."""
    gamma, (lowest, highest) = work.theta[0], work.model.factor.limits
    low, high = min(work.grid[0], 1.5 * gamma), max(work.grid[-1], 1.5 * gamma)
    gammas = np.union1d(np.linspace(max(low, lowest), min(high, highest), _CURVE_POINTS), [gamma])
    logs = work.log_criterion(gammas)
    with np.errstate(over="ignore"):
        curve = pd.DataFrame({"gamma": gammas, "root_criterion": np.exp(logs / 2)})
    places = troughs(logs)
    # A curve that is still falling where the scan ends has no trough there.
    inner = (places > 0) & (places < len(gammas) - 1)
    return curve, curve.iloc[places[inner | (gammas[places] == gamma)]].reset_index(drop=True)


def is_bimodal(errors: np.ndarray) -> bool:
    """Whether a histogram of errors has a mode at zero and, past a clear valley, another."""
    if (top := np.quantile(errors, 0.95)) == 0:
        return False
    counts = np.histogram(errors, _BINS, (0, top))[0]
    later_peak = np.maximum.accumulate(counts[::-1])[::-1]
    lesser_mode = np.minimum(counts[0], later_peak)
    return bool((lesser_mode - counts > _CLEAR * np.sqrt(lesser_mode + counts)).any())


def _bootstrap(work: Workings, count: int, block: float, seed: int) -> pd.DataFrame:
    """Each draw keeps the fit's weights W; its pricing error is √(g′Wg / trace W)."""
    rows = []
    if count:
        from arch.bootstrap import StationaryBootstrap

        model, weights = work.model, work.weights / np.trace(work.weights)
        sampler = StationaryBootstrap(block, np.arange(len(model.payoffs)), seed=seed)  # type: ignore[arg-type]
        zero = 1e-5 * np.abs(model.rows(work.theta) @ weights).mean()
        for (periods,), _ in sampler.bootstrap(count):
            curve = partial(model.resampled(np.asarray(periods)).log_criterion, weights=weights)
            gamma = minimum(curve, work.grid, model.factor.limits)
            error = math.exp(min(curve(np.array([gamma]))[0] / 2, 700))
            rows.append((gamma, error if error > zero else 0.0))
    return pd.DataFrame(rows, columns=["gamma", "pricing_error"], dtype=float)


def _summarise(draws: pd.DataFrame, block: float) -> dict[str, float | int | bool]:
    low, high = draws["gamma"].quantile([0.025, 0.975])
    return {
        "draws": len(draws),
        "block": block,
        "gamma_low": low,
        "gamma_high": high,
        "median_pricing_error": draws["pricing_error"].median(),
        "bimodal": is_bimodal(draws["pricing_error"].to_numpy()),
    }


def _two_period_share(work: Workings) -> float:
    """The part of the summed discount factor that comes from its two largest periods."""
    logs = work.model.factor.log(work.theta[:1])[0, work.model.periods]
    sizes = np.sort(np.exp(logs - logs.max()).sum(axis=1))
    return float(sizes[-2:].sum() / sizes.sum())


def _tail_warning(tails: pd.DataFrame, gamma: float) -> str | None:
    side = "lower" if gamma >= 0 else "upper"
    fat = tails[tails[side] <= abs(gamma)]
    if fat.empty:
        return None
    exponents = list_names(f"{row['variable']} ({row[side]:.3g})" for _, row in fat.iterrows())
    return (
        f"gamma = {gamma:.3g} is beyond the {side} tail exponent of {exponents}. The mean of its "
        "power -gamma may not exist, and then a few extreme observations decide the estimate."
    )


def _trough_warning(lows: pd.DataFrame) -> str | None:
    if len(lows) < 2:
        return None
    places = list_names(f"{gamma:.3g}" for gamma in lows["gamma"])
    return (
        f"The criterion has troughs near gamma = {places}. One at a large gamma often comes from "
        "two outliers that cancel. More moments (age cohorts, more assets) tend to remove it."
    )


def _mode_warning(summary: dict[str, float | int | bool] | None) -> str | None:
    if not summary or not summary["bimodal"]:
        return None
    return (
        "The bootstrapped pricing error has one mode at zero and another away from it, so a good "
        "fit depends on which periods are drawn, and is no evidence for the model."
    )
