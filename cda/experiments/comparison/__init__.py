"""``cda.compare``: whether a treatment mattered, with each market as one observation."""

import copy
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cda.analysis import two_samples
from cda.analysis.power import EXPERIMENTS, SIZES, paired_power, power_curve, rank_sum_power
from cda.analysis.result import Display, Result, keeps_warnings, set_reading
from cda.analysis.two_samples import difference_error, half_width, holm
from cda.checks import as_list, check_level, check_type, checked_seed, finite_number
from cda.errors import InputError, list_names, suggest, warn
from cda.experiments.comparison import tables
from cda.experiments.comparison.markets import (
    checked_periods,
    gather,
    observe,
    usual_grouping,
    usual_measure,
)
from cda.readers.account import reading_of
from cda.readers.columns import label
from cda.seeds import stream

MAX_GROUPS = 50

_PILOT = 30  # markets in a group, below which the power is a rough guide
_MARKETS_IN_JSON = 10_000


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Groups of markets, and tests of whether they differ in one measure.

    Attributes
    ----------
    groups : DataFrame
        Each group's name, markets, mean, sd, median, and the mean's interval (low, high).
    differences : DataFrame
        Each other group's mean less the first's, with its interval, the rank-sum test's
        ``p_value`` and the permutation test's ``permutation_p_value``. ``pairs`` counts the seeds
        on which the interval and the permutation test are paired, and is 0 if they are not.
    markets : DataFrame
        The observations: group, market, seed and value.
    statistic, p_value : float
        Of the two-tailed rank-sum test: Mann and Whitney's U or, with more than two groups, Kruskal
        and Wallis's H. ``method`` says whether it is exact.
    power : DataFrame or None
        If it was asked for: the power of each difference's tests, by the markets in each group.
    markets_needed : int or None
        The markets in each group at which every rank-sum test has the power that was asked for.
    """

    measure: str
    by: list[str]
    periods: list[int] | None
    level: float
    seed: int
    groups: pd.DataFrame
    differences: pd.DataFrame
    statistic: float
    p_value: float
    method: str
    power: pd.DataFrame | None
    target_power: float | None
    markets_needed: int | None
    markets: pd.DataFrame
    notes: list[str]

    @property
    def observations(self) -> int:
        """The number of markets."""
        return len(self.markets)

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data. It lists at most 10,000 markets."""
        shorter = copy.copy(self)
        vars(shorter)["markets"] = self.markets.head(_MARKETS_IN_JSON)
        return Result.to_dict(shorter) | {"observations": self.observations}

    def to_latex(self) -> str:
        """The groups, the differences and any powers, as tables that need only booktabs."""
        return "\n".join(map(tables.latex, self._tables().values()))

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write each table to a new folder as CSV and as LaTeX, and the whole result as JSON.

        Parameters
        ----------
        folder : str or path
        force : bool
            Replace a comparison that was saved there before.

        Returns
        -------
        Path
        """
        return tables.save(self, folder, force)

    def _tables(self) -> dict[str, pd.DataFrame]:
        own = {"groups": self.groups, "differences": self.differences}
        return own if self.power is None else own | {"power": self.power}

    def _display(self) -> Display:
        test = "rank-sum test" if len(self.groups) == 2 else "Kruskal-Wallis test"
        facts = {test: f"{tables.stated(self.p_value)} ({self.method})"}
        if self.periods:
            facts["periods"] = list_names(self.periods, 15)
        if self.target_power:
            needed = self.markets_needed or f"more than {SIZES[-1]}"
            facts[f"markets needed for {self.target_power:.0%} power"] = f"{needed} in each group"
        captions = {
            "groups": f"Means over markets, with {100 * self.level:g}% intervals",
            "differences": f"Differences from {self.groups['name'].iloc[0]}",
            "power": f"Power at the {100 * (1 - self.level):g}% level, by markets in a group",
        }
        shown = {captions[name]: tables.shown(table) for name, table in self._tables().items()}
        notes = list(self.notes)
        if self.differences["pairs"].any():
            notes.append(
                "The groups share seeds, so the interval and the permutation test are paired. The "
                "rank-sum test ignores the pairing."
            )
        if self.power is not None:
            notes.append(
                f"Each power is from {EXPERIMENTS:,} experiments drawn from these markets."
            )
        return Display(f"{self.measure} by {', '.join(self.by)}", facts, shown, notes)


@keeps_warnings
def compare(
    data: Any,
    by: str | Sequence[str] | None = None,
    measure: str | None = None,
    *,
    periods: str | Iterable[int] | None = None,
    baseline: Any = None,
    level: float = 0.95,
    power: float | bool | None = None,
    effect: float | None = None,
    seed: int = 0,
    **reading: Any,
) -> Comparison:
    """Test whether groups of markets differ in a measure. Each market is one observation.

    Parameters
    ----------
    data : path, Session, Batch, DataFrame, or a list or dict of them
        Data files, sessions and batches, or their folders. A dict names its groups, as in
        ``{"control": [...], "tax": [...]}``.
    by : str or list of str, optional
        What sets the groups apart: a column of a file, a swept key or any other scenario key.
        ``"source"`` makes a group of each item of ``data``. That is the default, but for a single
        batch, whose settings are the groups.
    measure : str, optional
        A bubble measure such as ``"rad"``, or a column of ``cda.analysis.summarize``, of which
        each market gives its mean over periods. By default RAD if there is one, or efficiency.
    periods : list of int or str, optional
        The periods to measure, such as ``range(6, 11)`` or ``"6-10"``. By default, all.
    baseline : optional
        The group that the others are compared with. By default, the first.
    level : float
        The confidence level of the intervals. Power is that of tests at 1 − ``level``.
    power : float or bool, optional
        Work out the power of new experiments of each size, and the markets that are needed for
        this power. True stands for 0.8.
    effect : float, optional
        The difference in means that those experiments are to find. By default, the observed one.
    seed : int
        For random permutations, and for the simulated experiments.
    **reading
        The options of ``cda.read_session``, for data files. ``where`` also picks rows of a batch.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import cda
    >>> sweep = {"market.seller_tax": [0, 75]}
    >>> batch = cda.run_many("smith", runs=6, seed=1, sweep=sweep, progress=False)
    >>> result = cda.compare(batch, measure="volume")
    >>> result.groups.name.tolist(), result.p_value < 0.01
    (['0', '75'], True)
    """
    check_level(level, 0.95)
    seed, chosen, wanted = (
        checked_seed(seed),
        checked_periods(periods),
        _checked_power(power, effect),
    )
    check_type(measure, str | None, 'the name of a measure, such as "efficiency"')
    blocks = gather(data, {name: value for name, value in reading.items() if value is not None})
    names = _checked_grouping(by) or usual_grouping(blocks)
    measure = usual_measure(blocks) if measure is None else _spelt(measure, blocks[0].table)
    markets, notes = observe(blocks, names, measure, chosen)
    groups = _groups(markets, baseline, names)
    values = [table["value"].to_numpy() for table in groups.values()]
    (_, first), *others = groups.items()
    rows, curves = [], []
    for place, (name, other) in enumerate(others):
        pairs = _paired_differences(first, other, name)
        one, two = values[0], values[place + 1]
        rows.append({"name": name, **_difference(one, two, pairs, level, stream(seed, place, 0))})
        if wanted:
            curve, needed = _power(one, two, pairs, effect, 1 - level, wanted, seed)
            curves.append(curve.assign(name=name)[["name", *curve]])
            rows[-1] |= needed
    differences = pd.DataFrame(rows)
    test = two_samples.Test(*differences.iloc[0][["statistic", "p_value", "method"]])
    if len(others) > 1:
        test = two_samples.kruskal_wallis_test(values, stream(seed, 0, 1))
        adjusted = holm(differences["p_value"].to_numpy())
        differences.insert(differences.columns.get_loc("p_value") + 1, "holm_p_value", adjusted)
    for name in differences.filter(like="needed"):
        differences[name] = differences[name].astype("Int64")
    needs = differences.get("markets_needed", pd.Series([pd.NA]))
    result = Comparison(
        measure=measure,
        by=names,
        periods=chosen,
        level=level,
        seed=seed,
        groups=pd.DataFrame(
            [_described(name, own, level) for name, own in zip(groups, values, strict=True)]
        ),
        differences=differences,
        statistic=float(test.statistic),
        p_value=float(test.p_value),
        method=test.method,
        power=pd.concat(curves, ignore_index=True) if curves else None,
        target_power=wanted,
        markets_needed=None if needs.isna().any() else int(needs.max()),
        markets=pd.concat(groups.values(), ignore_index=True),
        notes=notes + _cautions(values, level, bool(wanted), effect),
    )
    set_reading(result, reading_of(block.session for block in blocks if block.session))
    return result


def _checked_power(power: Any, effect: float | None) -> float | None:
    if effect is not None:
        finite_number(effect, "effect")
        power = True if power is None else power
    if power is None or isinstance(power, bool):
        return 0.8 if power else None
    if not 0 < finite_number(power, "power") < 1:
        raise InputError(f"power must lie between 0 and 1, such as 0.8, but is {power!r}.")
    return float(power)


def _checked_grouping(by: Any) -> list[str]:
    names = [] if by is None else as_list(by)
    for name in names:
        check_type(name, str, 'the name of a column or a key for by, such as "treatment"')
    return [part.strip() for name in names for part in name.split(",") if part.strip()]


def _spelt(measure: str, table: pd.DataFrame) -> str:
    return measure if measure in table else "_".join(measure.lower().replace("-", " ").split())


def _groups(markets: pd.DataFrame, baseline: Any, by: list[str]) -> dict[str, pd.DataFrame]:
    """The markets that have a value, by group, with the baseline first."""
    names = markets["group"].unique().tolist()
    if not 2 <= len(names) <= MAX_GROUPS:
        raise InputError(
            f"A comparison takes 2 to {MAX_GROUPS} groups, but {', '.join(by)} gives "
            f"{len(names):,}: {list_names(names)}."
        )
    if baseline is not None:
        if (name := label(baseline)) not in names:
            raise InputError(f"--baseline: there is no group {name!r}. {suggest(name, names)}")
        names.sort(key=name.__ne__)
    known = markets.dropna(subset="value")
    groups = {name: known[known["group"] == name] for name in names}
    for name, table in groups.items():
        if len(table) < 2:
            raise InputError(
                f"Group {name} has {len(table)} market(s) to measure, and a test needs at least "
                "two in each group. A market is one observation, however many periods it has. "
                "Add markets, or choose another --by."
            )
    return groups


def _described(name: str, values: np.ndarray, level: float) -> dict[str, Any]:
    mean, half = values.mean(), half_width(*difference_error(values), level)
    return {
        "name": name,
        "markets": len(values),
        "mean": mean,
        "low": mean - half,
        "high": mean + half,
        "sd": values.std(ddof=1),
        "median": np.median(values),
    }


def _paired_differences(first: pd.DataFrame, other: pd.DataFrame, name: str) -> np.ndarray | None:
    """By seed, if most of both groups' markets have a seed in common."""
    pairs = first.dropna(subset="seed").merge(other, on="seed")
    most = max(len(first), len(other))
    if len(pairs) > most / 2:
        if len(pairs) < most:
            warn(f"The difference of {name} is that of the {len(pairs):,} seeds in both groups.")
        return (pairs["value_y"] - pairs["value_x"]).to_numpy()
    if len(pairs):
        warn(f"{name} shares only {len(pairs):,} seeds with the baseline, so nothing is paired.")
    return None


def _difference(
    first: np.ndarray,
    other: np.ndarray,
    pairs: np.ndarray | None,
    level: float,
    rng: np.random.Generator,
) -> dict[str, Any]:
    ranks = two_samples.rank_sum_test(first, other, rng)
    if pairs is None:
        means, error = (
            two_samples.permutation_test(first, other, rng),
            difference_error(first, other),
        )
    else:
        means, error = two_samples.paired_permutation_test(pairs, rng), difference_error(pairs)
    half = half_width(*error, level)
    return {
        "difference": means.statistic,
        "low": means.statistic - half,
        "high": means.statistic + half,
        **ranks._asdict(),
        "permutation_p_value": means.p_value,
        "permutation_method": means.method,
        "pairs": 0 if pairs is None else len(pairs),
    }


def _power(
    first: np.ndarray,
    other: np.ndarray,
    pairs: np.ndarray | None,
    effect: float | None,
    size: float,
    wanted: float,
    seed: int,
) -> tuple[pd.DataFrame, dict[str, int | None]]:
    """The powers by the number of markets, and the numbers that are needed."""
    if effect is not None:
        other = other + (effect - other.mean() + first.mean())
        pairs = None if pairs is None else pairs + (effect - pairs.mean())
    curve, needed = power_curve(rank_sum_power(first, other, size, seed), wanted)
    curves, needs = {"power": curve}, {"markets_needed": needed}
    if pairs is not None:
        curves["paired_power"], needs["pairs_needed"] = power_curve(
            paired_power(pairs, size, seed), wanted
        )
    return pd.DataFrame(curves).sort_index().rename_axis("markets").reset_index(), needs


def _cautions(
    values: list[np.ndarray], level: float, power: bool, effect: float | None
) -> list[str]:
    notes, sizes = [], [len(each) for each in values]
    least = two_samples.least_p_value(sizes[0], min(sizes[1:]))
    if least > 1 - level + 1e-12:
        notes.append(
            f"With so few markets, the rank-sum test of two groups cannot give p below {least:.3g}."
        )
    if power and min(sizes) < _PILOT:
        taken = "the spread" if effect is not None else "the difference and the spread"
        notes.append(
            f"The power takes {taken} of these few markets for the truth, so it is a rough guide."
            + " With --effect, plan for the least difference that would matter." * (effect is None)
        )
    return notes
