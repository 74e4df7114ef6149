"""Who trades with which strategy, worked out once for any number of runs."""

import copy
import numbers
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from cda.designs.settings import Group, Scenario
from cda.errors import InputError
from cda.market import BAND, IN_PYTHON, SEAT
from cda.registry import find_strategy
from cda.settings import Settings, explain, fold
from cda.traders.desk import Desk
from cda.traders.python import Trader
from cda.traders.strategy import Crowd, Strategy

# A built-in strategy's name, a Trader subclass, or a Trader to be copied.
Player: TypeAlias = str | type[Trader] | Trader


class Roster:
    """The traders of one compiled strategy, and the ranges of their parameters."""

    def __init__(self, name: str, members: list[tuple[int, Settings]]) -> None:
        self.name = name
        self.traders = np.array([trader for trader, _ in members], np.int64)
        self.parameters = [parameters for _, parameters in members]
        self.drawn = drawn_parameters(self.strategy)
        ranges = {id(each): each for each in self.parameters}
        ends = {
            key: [np.broadcast_to(getattr(each, name), 2) for name in self.drawn]
            for key, each in ranges.items()
        }
        table = np.array([ends[id(each)] for each in self.parameters], float)
        self._low, high = table.reshape(len(members), -1, 2).T
        self._width = high - self._low

    @property
    def strategy(self) -> Strategy:
        return find_strategy(self.name)

    def new_crowd(self) -> Crowd:
        """These traders, with their parameters still to be drawn."""
        if (row_type := _row_type(self.strategy)) is None:
            return self.strategy.crowd(traders=self.traders)
        return self.strategy.crowd(traders=self.traders, rows=np.zeros(len(self.traders), row_type))

    def draw(self, crowd: Any, rng: np.random.Generator) -> None:
        """Draw each trader's parameters."""
        if self.drawn:
            draws = self._low + self._width * rng.random(self._low.shape)
            for place, name in enumerate(self.drawn):
                crowd.rows[name] = draws[place]


def drawn_parameters(strategy: Strategy) -> list[str]:
    """The parameters that each trader draws for herself."""
    fields = getattr(_row_type(strategy), "names", ())
    return [key for key in strategy.parameters.model_fields if key in fields]


def _row_type(strategy: Strategy) -> np.dtype | None:
    return getattr(strategy.crowd._fields.get("rows"), "dtype", None)


class Seating:
    """Each trader's role, strategy and place. ``players`` overrules the scenario, by number."""

    def __init__(
        self, scenario: Scenario, everyone: Player | None, players: Mapping[int, Player] | None
    ) -> None:
        groups = [group for group in scenario.groups() if group.size > 0]
        self.roles = scenario.roles()
        self.players = _check_players(scenario, self.roles, everyone, players)
        self.bands = _bands(groups, scenario.wake_interval)
        self.strategies: list[str] = []
        self.in_python: dict[int, tuple[Any, dict[str, Any]]] = {}  # with her class's arguments
        members = defaultdict(list)
        for group in groups:
            parameters: dict[str, Settings] = {}
            for trader in range(len(self.strategies), len(self.strategies) + group.size):
                player = self.players.get(trader, group.strategy)
                if isinstance(player, str):
                    player = scenario.find(player).trader or player
                self.strategies.append(player_name(player))
                if not isinstance(player, str):
                    self.in_python[trader] = player, _arguments(scenario, player, group)
                    continue
                if player not in parameters:
                    parameters[player] = scenario.parameters(player, group)
                members[player].append((trader, parameters[player]))
        self.rosters = [Roster(name, own) for name, own in members.items()]
        self.seats = np.zeros(len(self.roles), SEAT)
        self.seats["crowd"] = IN_PYTHON
        for number, roster in enumerate(self.rosters):
            self.seats["crowd"][roster.traders] = number
            self.seats["row"][roster.traders] = np.arange(len(roster.traders))
        latency = np.repeat([group.latency for group in groups], [group.size for group in groups])
        self.latency = latency if latency.any() else latency[:0]
        self.keep_one = np.zeros(len(self.roles), bool)  # on a side, whatever the market allows
        for roster in self.rosters:
            self.keep_one[roster.traders] = not roster.strategy.holds_several


def player_name(player: Player) -> str:
    """What the traders table calls a strategy."""
    if isinstance(player, str):
        return player
    return player.__name__ if isinstance(player, type) else type(player).__name__


def _arguments(scenario: Scenario, player: Player, group: Group) -> dict[str, Any]:
    """What the scenario's tables of parameters give a user's class that it names."""
    names = [name for name, trader in scenario._traders.items() if trader is player]
    return scenario.parameters(names[0], group).model_dump(exclude_unset=True) if names else {}


def seat_trader(player: type[Trader] | Trader, keys: dict[str, Any], desk: Desk) -> Trader:
    """A fresh trader at this desk. A class's ``__init__`` can already use her role and ``rng``."""
    trader = player.__new__(player) if isinstance(player, type) else copy.deepcopy(player)
    trader._desk = desk
    if isinstance(player, type):
        player.__init__(trader, **copy.deepcopy(keys))
    return trader


def _check_players(
    scenario: Scenario,
    roles: list[str],
    everyone: Player | None,
    players: Mapping[int, Player] | None,
) -> dict[int, Player]:
    if not isinstance(players, Mapping | None):
        raise InputError("traders must map trader numbers to strategies, such as {1: MyTrader}.")
    checked: dict[int, Player] = {}
    count = len(roles)
    if everyone is not None:
        checked = dict.fromkeys(range(count), _check_player(everyone, scenario, "strategy", None))
    for number, player in (players or {}).items():
        if not isinstance(number, numbers.Integral) or not 1 <= number <= count:
            raise InputError(f"There is no trader {number!r}: they are numbered 1 to {count}.")
        checked[int(number) - 1] = _check_player(
            player, scenario, f"trader {number}", roles[number - 1]
        )
    return checked


def _check_player(player: Any, scenario: Scenario, label: str, role: str | None) -> Player:
    if isinstance(player, str):
        try:
            scenario.check_strategy(fold(player), role)
        except ValueError as fault:
            raise explain(fault, label) from None
        return fold(player)
    if not issubclass(player if isinstance(player, type) else type(player), Trader):
        raise InputError(f"{label}: {player!r} is neither a strategy's name nor a cda.Trader.")
    return player


def _bands(groups: list[Group], default_interval: float) -> np.ndarray:
    bands: list[tuple[float, float, int, int]] = []
    top, count = 0.0, 0
    for group in groups:
        interval = group.wake_interval or default_interval
        first = bands.pop()[3] if bands and bands[-1][1] == interval else count
        count += group.size
        top = (bands[-1][0] if bands else 0.0) + (count - first) / interval
        bands.append((top, interval, count - 1, first))
    return np.array(bands, BAND)
