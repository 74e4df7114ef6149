"""A scenario, wired to the event loop: what all its runs have in common, and ``cda.run``."""

import functools
import os
from collections.abc import Mapping
from typing import Any

from cda.exchange.rules import policy_rows
from cda.scenario import ScenarioSource, load_scenario
from cda.seeds import resolve_seed
from cda.session import Session
from cda.simulation.answers import journalled
from cda.simulation.running import Simulation
from cda.simulation.seating import Player, Seating


class Plan:
    """A scenario, validated and seated once, so that each run costs little more than its orders."""

    def __init__(
        self,
        scenario: ScenarioSource,
        *,
        strategy: Player | None = None,
        overrides: Mapping[str, Any] | None = None,
        traders: Mapping[int, Player] | None = None,
    ) -> None:
        name, everyone = (strategy, None) if isinstance(strategy, str) else (None, strategy)
        self.scenario = load_scenario(scenario, strategy=name, overrides=overrides)
        self.design = self.scenario.profile.engine(self.scenario)
        self.seating = Seating(self.scenario, everyone, traders)
        self.assets = self.scenario.asset_names()
        self.price_range = self.scenario.price_range()
        self.policies = self.scenario.policies()
        self.policy_rows = policy_rows(self.policies)
        self.reads_orders = self.scenario.profile.reads_orders
        self.is_compiled = not (self.design.in_python or self.seating.in_python)
        self.expected_wakes = self.scenario.expected_wakes()
        self._reused: Simulation | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reused": None}

    @functools.cached_property
    def resolved(self) -> dict[str, Any]:
        """The scenario as a session records it."""
        return self.scenario.to_dict()

    def start(self, seed: int | None = None) -> Simulation:
        """A run at time 0, with its first period open."""
        return Simulation(self, resolve_seed(seed)).open()

    def warm_up(self) -> None:
        """Load or compile what its runs need."""
        simulation = Simulation(self, 0)
        if self.is_compiled:
            simulation.restart(0)
        simulation.open()

    def finish(self, seed: int | None, reuse: bool = False) -> Simulation:
        """A finished run. With ``reuse``, the next such call may overwrite it and its session."""
        if seed is None or not (reuse and self.is_compiled):
            (simulation := self.start(seed)).advance()
            return simulation
        self._reused = self._reused or Simulation(self, seed)
        self._reused.restart(seed)
        self._reused.advance()
        return self._reused

    def run(
        self, seed: int | None = None, journal: str | os.PathLike[str] | None = None
    ) -> Session:
        """A whole run. Any exception carries the record so far."""
        with journalled(self, seed, journal) as (seed, answers):
            simulation = Simulation(self, seed)
            simulation.answers = answers
            with simulation.keeping_session():
                simulation.open().advance()
        return simulation.session()


def run(
    scenario: ScenarioSource,
    seed: int | None = None,
    *,
    strategy: Player | None = None,
    overrides: Mapping[str, Any] | None = None,
    traders: Mapping[int, Player] | None = None,
    journal: str | os.PathLike[str] | None = None,
) -> Session:
    """Run a market to its end, and return the session.

    Parameters
    ----------
    scenario : str, path, dict, Scenario or Design
        A built-in name, a TOML file, a dict of keys, or a design of your own.
    seed : int, optional
        Without one, a seed is drawn and kept in ``session.seed``.
    strategy : str, Trader, CompiledTrader or function, optional
        Puts every trader on one strategy. It is a name, a class, an object that is copied for each
        seat, or a function of no arguments that makes a ``cda.Trader`` for each seat.
    overrides : dict, optional
        Scenario keys to set, with dots between the names of tables: ``{"market.tick": 0.1}``.
    traders : dict, optional
        Strategies for single traders, by their numbers from 1.
    journal : str or path, optional
        A file to which each answer of a ``cda.Trader`` is written at once. If it exists, the run
        takes its answers from there, and asks only for those that are still missing.

    Returns
    -------
    Session
        If a trader raises an exception, or Ctrl-C stops the run, the exception's attribute
        ``session`` is the record so far.

    Examples
    --------
    >>> session = run("smith", seed=1, traders={1: "zic"}, overrides={"periods": 3})
    >>> session.periods.period.tolist()
    [1, 2, 3]
    """
    return Plan(scenario, strategy=strategy, overrides=overrides, traders=traders).run(
        seed, journal
    )
