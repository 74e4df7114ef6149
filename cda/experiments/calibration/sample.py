"""Observed markets, each paired with the scenario that is to imitate it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cda.analysis.periods import period_trades
from cda.analysis.summary import period_statistics
from cda.designs.settings import Scenario
from cda.errors import InputError
from cda.experiments.calibration.moments import market_moments
from cda.experiments.resuming import WorkFolder
from cda.experiments.runner import Execution, Variant, run_variants
from cda.experiments.twin import scenario_from_session
from cda.scenario import ScenarioSource, load_scenario
from cda.session import Session
from cda.simulation import run

TWIN = "twin"


@dataclass(frozen=True)
class Sample:
    """``observed`` has a row a market and a column a moment. ``which`` numbers its scenario."""

    moments: Sequence[str]
    observed: np.ndarray
    scenarios: Sequence[Scenario]
    which: np.ndarray
    execution: Execution
    work: WorkFolder

    @property
    def target(self) -> np.ndarray:
        """The data's moments: the mean over markets."""
        return self.observed.mean(axis=0)

    @property
    def counts(self) -> np.ndarray:
        """The number of markets that each scenario stands for."""
        return np.bincount(self.which)

    def described(self) -> dict[str, Any]:
        """What must be the same for a calibration to resume."""
        return {
            "moments": dict(zip(self.moments, self.observed.T.tolist(), strict=True)),
            "scenarios": [scenario.to_dict() for scenario in self.scenarios],
            "scenario_of_each": self.which.tolist(),
        }

    def simulate(self, settings: Sequence[Mapping[str, Any]], runs: int, seed: int) -> np.ndarray:
        """The moments by setting, scenario, run and moment, on common seeds.

        A run that lacks a moment gets the mean of the others. If most lack it, all are NaN.
        """
        variants = [
            Variant(load_scenario(scenario, overrides=setting))
            for setting in settings
            for scenario in self.scenarios
        ]
        store = self.work.store([settings, int(runs), seed])
        table = run_variants(
            variants, runs, seed, measure=market_moments, execution=self.execution, store=store
        ).table
        flat = np.full((len(variants) * runs, len(self.moments)), np.nan)
        flat[table["run"] - 1] = table[list(self.moments)]
        found = flat.reshape(len(settings), len(self.scenarios), runs, -1)
        known = np.isfinite(found)
        count = known.sum(axis=2, keepdims=True)
        mean = np.nansum(found, axis=2, keepdims=True) / np.maximum(count, 1)
        return np.where(2 * count >= runs, np.where(known, found, mean), np.nan)

    def pooled(self, runs: np.ndarray) -> np.ndarray:
        """Average ``simulate``'s axis of scenarios as the data's markets are averaged."""
        return np.average(runs, axis=-3, weights=self.counts)


def pair_scenarios(
    source: ScenarioSource,
    sessions: Sequence[Session],
    strategy: str | None,
    overrides: Mapping[str, Any] | None,
) -> tuple[list[Scenario], np.ndarray]:
    """The distinct scenarios, with their markets' periods, and each session's place among them."""
    is_twin = isinstance(source, str) and source.strip().lower() == TWIN
    given = None if is_twin else load_scenario(source, strategy=strategy, overrides=overrides)
    places: dict[str, int] = {}
    scenarios: list[Scenario] = []
    which = []
    for session in sessions:
        scenario = given or load_scenario(
            scenario_from_session(session), strategy=strategy, overrides=overrides
        )
        periods = len(period_trades(session).periods)
        if periods != scenario.periods:
            if any(str(key).strip().lower() == "periods" for key in overrides or ()):
                raise InputError(f"periods cannot be set: {session.name} has its own {periods}.")
            scenario = load_scenario(scenario, overrides={"periods": periods})
        key = json.dumps(scenario.model_dump(mode="json"), sort_keys=True)
        if key not in places:
            places[key] = len(scenarios)
            scenarios.append(scenario)
        which.append(places[key])
    return scenarios, np.array(which)


def other_schedules(sessions: Sequence[Session], sample: Sample) -> list[str]:
    """A warning if a scenario's equilibrium quantity, or else price, is not that of its market."""
    theirs = [period_statistics(run(scenario, 0)) for scenario in sample.scenarios]
    for session, place in zip(sessions, sample.which, strict=True):
        if "equilibrium_quantity" not in theirs[place]:
            continue
        own = period_statistics(session)
        for name in ("equilibrium_quantity", "equilibrium_price"):
            if name in own and (np.abs(own[name] - theirs[place][name]) > 1e-6).any():
                return [
                    f"{session.name} and the scenario differ in their {name.replace('_', ' ')}, so "
                    "the fit mixes up how traders behave with what they hold. The scenario "
                    f"{TWIN} has the data's own schedules."
                ]
    return []
