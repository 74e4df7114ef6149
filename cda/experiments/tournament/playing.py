"""``cda.tournament``: seat the entrants, run their markets, and add up what each made."""

import itertools
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cda.checks import check_level, whole_number
from cda.designs.settings import Scenario
from cda.errors import InputError, suggest
from cda.experiments.resuming import WorkFolder
from cda.experiments.runner import Execution, Results, Variant, check_size, run_variants
from cda.experiments.runner.collect import label_text
from cda.experiments.runner.shipping import fingerprint
from cda.experiments.tournament.result import Pairing, Tournament, tabulate
from cda.experiments.tournament.seats import BALANCED, CONTESTS, Seats, Takings, find_seats
from cda.registry import STRATEGIES, strategies_for
from cda.scenario import ScenarioSource, load_scenario
from cda.scenario.files import builtin_files
from cda.settings import fold
from cda.simulation import Player
from cda.traders.python import Trader

USUAL_ENTRANTS = ("zic", "zip", "gd", "aa", "kaplan")
MAX_ENTRANTS = 20
MAX_SCENARIOS = 20


def tournament(
    strategies: Iterable[Player] | Mapping[str, Player] = USUAL_ENTRANTS,
    scenarios: ScenarioSource | Iterable[ScenarioSource] = "smith",
    *,
    contest: str = "both",
    runs: int = 100,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    level: float = 0.95,
    jobs: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> Tournament:
    """Play every strategy against every other, in each scenario, on the same seeds.

    ``strategies`` lists built-in names and ``cda.Trader`` classes or instances; a dict gives them
    names of your own. In a ``"balanced"`` contest two strategies hold half of the seats each, and
    then swap. In ``"one-against-many"`` a lone trader takes each seat in turn among her rivals, on
    a tenth as many seeds as ``runs``. The other arguments, ``out`` and ``force`` among them,
    are as for ``cda.run_many``.

    >>> result = tournament(["zic", "zip"], contest="balanced", runs=10, seed=1)
    >>> result.standings.strategy.tolist()
    ['zip', 'zic']
    """
    entrants, contests = _entrants(strategies), _contests(contest)
    whole_number(runs, "runs", least=2)
    check_level(level, 0.95)
    execution, work = Execution(jobs, scheduler, progress), WorkFolder(out, "tournament")
    markets = _scenarios(scenarios, overrides)
    events = []
    for name, scenario in markets.items():
        seats = find_seats(scenario)
        for player in entrants.values():
            Variant(scenario, strategy=player).plan()  # which refuses one that cannot trade there
        events += [_Event(name, scenario, seats, kind, entrants) for kind in contests]
    check_size(1, sum(len(each.line_ups()) * each.seeds(runs) for each in events))
    request = {
        "strategies": list(entrants),
        "traders": {
            n: p if isinstance(p, str) else fingerprint(p)
            for n, p in entrants.items()
            if out is not None
        },
        "scenarios": [scenario.to_dict() for scenario in markets.values()],
        "contest": " and ".join(contests),
        "runs": int(runs),
        "level": float(level),
    }
    with work.working(request, seed, force, scenarios) as seed:
        pairings = [
            pairing for each in events for pairing in each.play(runs, seed, execution, work)
        ]
        result = Tournament(
            tuple(entrants), tuple(markets), runs, seed, level, *tabulate(pairings, level)
        )
        for caution in result.warnings:
            warnings.warn(caution, stacklevel=2)
        work.finish(result)
    return result


@dataclass(frozen=True)
class _Event:
    """One kind of contest in one scenario. A line-up is (strategy, rival, the former's block)."""

    name: str
    scenario: Scenario
    seats: Seats
    contest: str
    entrants: dict[str, Player]

    def seeds(self, runs: int) -> int:
        """A seed of one-against-many takes a run for each seat, so there are fewer."""
        return runs if self.contest == BALANCED else max(runs // 10, min(runs, 5))

    def line_ups(self) -> list[tuple[str, str, int]]:
        """The distinct markets to run."""
        blocks = range(len(self.seats.blocks(self.contest)))
        every = itertools.product(self.entrants, self.entrants, blocks)
        return list(dict.fromkeys(self._same_as(*line_up) for line_up in every))

    def play(self, runs: int, seed: int, execution: Execution, work: WorkFolder) -> list[Pairing]:
        """Every ordered pair of entrants, and each against itself."""
        blocks, line_ups, seeds = self.seats.blocks(self.contest), self.line_ups(), self.seeds(runs)
        variants = [self._variant(own, rival, blocks[at]) for own, rival, at in line_ups]
        store = work.store([self.name, self.contest])
        results = run_variants(
            variants, seeds, seed, measure=Takings(blocks), execution=execution, store=store
        )
        takings = np.full((len(variants) * seeds, len(blocks), 3), np.nan)
        rows = results.table[["profit", "surplus", "volume"]].to_numpy(float)
        takings[results.table["run"].unique() - 1] = rows.reshape(-1, len(blocks), 3)
        played = dict(zip(line_ups, np.split(takings, len(variants)), strict=True))

        def in_turn(own: str, rival: str) -> np.ndarray:
            """By seed: the profit, surplus and volume, summed over the blocks that own takes."""
            turns = [played[self._same_as(own, rival, at)][:, at] for at in range(len(blocks))]
            return np.sum(turns, axis=0)

        due = sum(self.seats.due[block].sum() for block in blocks)
        at_equilibrium = [due, len(blocks) * self.seats.due.sum(), len(blocks) * self.seats.volume]
        pairings = []
        for own, rival in itertools.product(self.entrants, repeat=2):
            profit, efficiency, volume = (100 * in_turn(own, rival) / at_equilibrium).T
            theirs = 100 * in_turn(rival, own if self.contest == BALANCED else rival)[:, 0] / due
            if np.isfinite(profit - theirs).sum() < 2:
                raise _too_many_failures(results, own, rival)
            keys = (self.name, self.contest, own, rival)
            pairings.append(Pairing(*keys, profit, theirs, efficiency, volume))
        return pairings

    def _same_as(self, own: str, rival: str, block: int) -> tuple[str, str, int]:
        if own == rival:
            return own, own, 0
        return (rival, own, 0) if self.contest == BALANCED and block else (own, rival, block)

    def _variant(self, own: str, rival: str, block: np.ndarray) -> Variant:
        traders = dict.fromkeys((block + 1).tolist(), self.entrants[own])
        labels = {"strategy": own, "rival": rival}
        return Variant(self.scenario, labels, self.entrants[rival], traders)


def _too_many_failures(results: Results, own: str, rival: str) -> InputError:
    failed = results.failures
    first = failed[failed[["strategy", "rival"]].isin([own, rival]).all(axis=1)].iloc[0]
    return InputError(
        f"Too many runs of {own} against {rival} failed to compare them. The first had seed "
        f"{first['seed']}:\n{first['traceback']}".strip()
    )


def _entrants(strategies: Any) -> dict[str, Player]:
    if isinstance(strategies, str):
        strategies = [name for name in strategies.split(",") if name.strip()]
    if isinstance(strategies, Mapping):
        named = [(str(name), _player(player)) for name, player in strategies.items()]
    else:
        listed = strategies if isinstance(strategies, Iterable) else [strategies]
        named = [(label_text(player), player) for player in map(_player, listed)]
    entrants: dict[str, Player] = {}
    for name, player in named:
        if name in entrants:
            raise InputError(
                f"{name} is entered twice. Leave one out or, in Python, name them in a dict."
            )
        entrants[name] = player
    if not 2 <= len(entrants) <= MAX_ENTRANTS:
        raise InputError(
            f"A tournament takes 2 to {MAX_ENTRANTS} strategies, such as zic and zip, "
            f"but got {len(entrants):,}."
        )
    return entrants


def _player(player: Any) -> Player:
    if isinstance(player, str):
        if fold(player) not in STRATEGIES:
            raise InputError(f"There is no strategy named {player!r}. {_hint(fold(player))}")
        return fold(player)
    if not issubclass(player if isinstance(player, type) else type(player), Trader):
        raise InputError(f"{player!r} cannot enter: give a strategy's name or a cda.Trader.")
    return player


def _hint(name: str) -> str:
    if name in builtin_files() or name.endswith(".toml"):
        return "Give a scenario with --scenario (scenarios= in Python)."
    if ".py" in name:
        return "A trader of your own enters from Python: cda.tournament([MyTrader, 'zip'])."
    return suggest(name, strategies_for(load_scenario("smith").given_to(None)))


def _contests(contest: str) -> tuple[str, ...]:
    known = (*CONTESTS, "both")
    if (name := fold(str(contest))) not in known:
        raise InputError(f"There is no {contest!r} contest. {suggest(name, known)}")
    return CONTESTS if name == "both" else (name,)


def _scenarios(sources: Any, overrides: Mapping[str, Any] | None) -> dict[str, Scenario]:
    """By name. Scenarios that share a name are numbered."""
    single = isinstance(sources, str | Mapping | Scenario) or not isinstance(sources, Iterable)
    sources = [sources] if single else list(sources)
    if not 1 <= len(sources) <= MAX_SCENARIOS:
        raise InputError(
            f"A tournament takes 1 to {MAX_SCENARIOS} scenarios, not {len(sources):,}."
        )
    loaded = [load_scenario(source, overrides=overrides) for source in sources]
    names = [scenario.name for scenario in loaded]
    return {
        each.name if names.count(each.name) == 1 else f"{each.name} ({number})": each
        for number, each in enumerate(loaded, 1)
    }
