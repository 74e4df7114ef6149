"""Calibration by simulated moments: the scenario keys at which robots trade most like the data."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cda.analysis.result import Display, Result, alias, set_reading
from cda.checks import check_level, whole_number
from cda.errors import InputError, list_names, recorded_warnings, warn
from cda.experiments.calibration.data import choose_markets, seen_in_fit
from cda.experiments.calibration.estimate import FINAL_RUNS, distance, estimate, fit_table
from cda.experiments.calibration.sample import (
    ENOUGH_MARKETS,
    Sample,
    chosen_moments,
    observe,
    other_schedules,
    pair_scenarios,
    usual_moments,
)
from cda.experiments.calibration.search import Search, Space, find_space, lacking_moments
from cda.experiments.resuming import WorkFolder
from cda.experiments.runner import Execution, check_size
from cda.readers.account import reading_of
from cda.scenario import ScenarioSource
from cda.seeds import stream
from cda.settings import fold

MAX_POINTS = 1000
MAX_RUNS = 5000

_POINTS_PER_KEY = 30


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Result):
    """The fitted keys, and how near the model then comes to the data.

    ``estimates`` can be passed to ``cda.run`` as overrides; ``parameters`` adds intervals, from
    inverting a simulated test. ``moments`` is the table of fit, for the fitted markets and any held
    out. A ``gap`` is model less data, in standard deviations of the fitted data's periods, and a
    distance is the root mean square of the gaps. ``p_value`` tests that the model made the fitted
    markets. ``notes`` say how many periods each moment leaves out.
    """

    scenario: str
    strategies: list[str]
    markets: list[str]
    holdout_markets: list[str]
    runs: int
    points: int
    seed: int
    level: float
    bootstrap: str
    estimates: dict[str, float]
    parameters: pd.DataFrame
    moments: pd.DataFrame
    unused_moments: dict[str, str]
    notes: list[str]
    distance: float
    holdout_distance: float | None
    j: float
    df: int
    p_value: float
    # A field, so that it is complete when the result is saved. The default hides the property.
    warnings: list[str] = ()  # type: ignore[assignment]

    statistic = alias("j")

    @property
    def observations(self) -> int:
        """The number of markets fitted."""
        return len(self.markets)

    def _display(self) -> Display:
        facts = {"strategies": ", ".join(self.strategies), "markets": _listed(self.markets)}
        if self.holdout_markets:
            facts["held out"] = _listed(self.holdout_markets)
        if self.estimates:
            facts["search"] = f"{self.points} points, {self.runs:,} runs at each"
        facts |= {"seed": str(self.seed), "distance": f"{self.distance:.2f}"}
        if self.holdout_distance is not None:
            facts["distance, held out"] = f"{self.holdout_distance:.2f}"
        if self.df:
            facts["test of the model"] = f"J({self.df}) = {self.j:,.1f}, p = {self.p_value:.3f}"
        tables = {}
        if self.estimates:
            caption = (
                f"Estimates, with {100 * self.level:g}% intervals ({self.bootstrap} bootstrap)"
            )
            tables[caption] = self.parameters.rename(columns=lambda name: name.replace("_", " "))
        captions = {"fit": "Fit", "holdout": "Held out"}
        for sample, rows in self.moments.groupby("sample", sort=False):
            shown = rows.drop(columns="sample").set_index("moment").map("{:.2f}".format)
            shown = shown.replace("nan", "-").rename(columns=lambda name: name.replace("_", " "))
            tables[captions[str(sample)]] = shown.reset_index()
        notes = [
            f"Low and high bound {100 * self.level:g}% of the model's samples of as many markets. "
            "The gap is (model − data) / scale, and the distance is the gaps' root mean square."
        ]
        notes += [f"Not used: {name}. {reason}" for name, reason in self.unused_moments.items()]
        return Display(f"Calibration of {self.scenario}", facts, tables, notes + self.notes)


def calibrate(
    scenario: ScenarioSource,
    data: Any,
    fit: Mapping[str, tuple[float, float]] | None = None,
    *,
    strategy: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    markets: Mapping[str, Any] | str | None = None,
    holdout: Any = None,
    moments: Iterable[str] | None = None,
    runs: int | None = None,
    points: int | None = None,
    seed: int | None = None,
    level: float = 0.95,
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
    **reading: Any,
) -> Calibration:
    """Find the scenario keys at which simulated markets come nearest to the data.

    ``scenario`` is as for ``cda.run``, or ``"twin"`` for each market's own schedules and calendar.
    ``data`` is a session, a batch with logs, a folder of either, a data file, a DataFrame or a list
    of them; further options are those of ``read_session``. ``fit`` maps dotted keys to (low, high).
    Without it, the scenario is scored as it stands.

    Of a source with different markets, ``markets`` picks those to fit: ``{"game": [1, 2]}`` or
    ``"all"``. ``holdout`` picks those to score on in the same way, or is further data. ``moments``
    names some of alpha, efficiency, volume and autocorrelation or, for a bubble market, of rad, rd
    and volume. The search tries about ``points`` settings, with ``runs`` runs of each. The other
    arguments, ``out`` and ``force`` among them, are as for ``cda.run_many``.
    """
    check_level(level, 0.95)
    execution, work = Execution(jobs, scheduler, progress), WorkFolder(out, "calibration")
    wanted = None if moments is None else chosen_moments(moments)
    with recorded_warnings() as of_data:
        fitted, held = choose_markets(data, markets, holdout, reading)

    paired = pair_scenarios(scenario, fitted, strategy, overrides)
    sample = Sample(*observe(fitted, wanted or usual_moments(fitted[0])), *paired, execution, work)
    space = find_space(fit, sample.scenarios[0])
    _check_keys(space, sample, overrides)
    runs, points = _effort(sample, space, runs, points)
    cautions = other_schedules(fitted, sample)
    if held:
        paired = pair_scenarios(scenario, held, strategy, overrides)
        other = Sample(*observe(held, sample.moments), *paired, execution, work)
        cautions = cautions or other_schedules(held, other)
        cautions += seen_in_fit(fitted, held)
        cautions += [
            f"The held-out distance lacks {name}. {why}" for name, why in other.unused.items()
        ]

    request = {
        "data": sample.described(),
        "holdout": other.described() if held else None,
        "scales": sample.scales.tolist(),
        "fit": space.keys,
        "runs": runs,
        "points": points,
        "level": float(level),
    }
    inputs = [scenario, data, holdout, reading]
    with recorded_warnings() as warned, work.working(request, seed, force, inputs) as seed:
        warned += of_data
        # Seeds of its own, or data from a batch with the same seed would be among the runs.
        rng = stream(seed, 0)
        search_seed, final_seed = rng.integers(2**62, size=2).tolist()
        search = Search(sample, space, runs, search_seed)
        found = estimate(search, points, final_seed, level, rng)
        cautions, notes = cautions + found.cautions, found.notes
        tables = {"fit": fit_table(sample, found.runs, sample.scales, level, rng)}
        if held:
            its_runs, more = other.simulate_estimate(found.setting, FINAL_RUNS * runs, final_seed)
            notes += [f"held-out {note}" for note in more]
            its_scales = sample.scales[np.isin(sample.moments, other.moments)]
            tables["holdout"] = fit_table(other, its_runs, its_scales, level, rng)
            if np.isnan(its_runs).any():
                cautions.append(
                    f"There is no held-out distance. {lacking_moments(other, its_runs)}"
                )
        groups = [group for each in sample.scenarios for group in each.groups()]
        for caution in cautions:
            warn(caution)
        result = Calibration(
            scenario=sample.scenarios[0].name,
            strategies=sorted({group.strategy for group in groups if group.size}),
            markets=[session.name for session in fitted],
            holdout_markets=[session.name for session in held],
            runs=runs,
            points=len(search.tried),
            seed=seed,
            level=level,
            bootstrap="parametric" + " and market" * (len(fitted) >= ENOUGH_MARKETS),
            estimates=found.setting,
            parameters=found.parameters,
            moments=pd.concat(tables, names=["sample"]).reset_index(0).reset_index(drop=True),
            unused_moments=sample.unused,
            notes=notes,
            distance=distance(tables["fit"]),
            holdout_distance=distance(tables["holdout"]) if held else None,
            j=found.test.statistic,
            df=found.test.df,
            p_value=found.test.p_value,
            warnings=list(dict.fromkeys(warned)),
        )
        set_reading(result, reading_of([*fitted, *held]))
        work.finish(result)
    return result


def _check_keys(space: Space, sample: Sample, overrides: Mapping[str, Any] | None) -> None:
    fixed = {fold(str(key)) for key in overrides or ()}
    if both := [key.name for key in space.keys if key.name in fixed]:
        raise InputError(f"{both[0]} is both set and fitted. Choose one.")
    if len(space) > len(sample.moments):
        raise InputError(
            f"{len(sample.moments)} moment(s) cannot identify {len(space)} keys. Fit fewer, or "
            f"give data that support more than {', '.join(sample.moments)}."
        )


def _effort(sample: Sample, space: Space, runs: int | None, points: int | None) -> tuple[int, int]:
    """By default, enough runs that the simulations' error is small beside the data's."""
    if runs is None:
        least = max(100 // len(sample.scenarios), 25)
        runs = int(np.clip(5 * sample.counts.max(), least, MAX_RUNS))
    if points is None:
        points = _POINTS_PER_KEY * len(space)
    runs = whole_number(runs, "runs", 10, MAX_RUNS)
    points = whole_number(points, "points", 10 * len(space), MAX_POINTS)
    check_size((points + FINAL_RUNS) * len(sample.scenarios), runs)
    return runs, points


def _listed(names: list[str]) -> str:
    """Markets of one file share the start of their names, which is given once."""
    first, *others = dict.fromkeys(names)
    start = first
    while start and not (start.endswith(", ") and all(name.startswith(start) for name in names)):
        start = start[:-1]
    distinct = [first, *(name.removeprefix(start) for name in others)]
    return f"{len(names):,} ({list_names(distinct, 4, '; ')})"
