"""Several learners in one market, as a PettingZoo environment."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium
import numpy as np
import pettingzoo

from cda.checks import as_list, checked_seed
from cda.errors import InputError
from cda.gym.play import RENDER_MODES, Controls, Episodes
from cda.scenario import ScenarioSource, load_scenario
from cda.session import Session
from cda.simulation import Player
from cda.simulation.seat import Seat
from cda.traders.python import Trader


class MultiMarketEnv(pettingzoo.AECEnv):
    """A market in which several traders learn, each acting when she is due.

    It follows PettingZoo's agent-environment cycle. The agents are called "trader_1" and so on,
    and each has the observations, actions and rewards of a ``MarketEnv``. All of them terminate
    when the session ends.

    Parameters
    ----------
    scenario : str, path, dict, Scenario or Design
        As for ``cda.run``.
    learners : list of int, optional
        The learners' numbers, from 1. By default they are all who are not named in ``traders``.
    traders : dict, optional
        Strategies for other traders, by number.
    strategy, overrides
        As for ``cda.run``.
    observation, observation_space, action, action_space, reward, render_mode
        As for ``MarketEnv``. They apply to every learner.

    Examples
    --------
    >>> env = MultiMarketEnv("smith", learners=[1, 12])
    >>> env.reset(seed=1)
    >>> for agent in env.agent_iter():
    ...     observation, reward, terminated, truncated, info = env.last()
    ...     env.step(None if terminated else 70)
    >>> env.session.traders.query("strategy == 'Seat'").trader.tolist()
    [1, 12]
    """

    metadata = {"name": "cda_market_v0", "render_modes": RENDER_MODES, "is_parallelizable": False}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource = "smith",
        learners: Iterable[int] | None = None,
        *,
        strategy: Player | None = None,
        overrides: Mapping[str, Any] | None = None,
        traders: Mapping[int, Player] | None = None,
        observation: Callable[[Seat], Any] | None = None,
        observation_space: gymnasium.Space | None = None,
        action: Callable[[Seat, Any], Any] | None = None,
        action_space: gymnasium.Space | None = None,
        reward: Callable[[Seat, float], float] | None = None,
        render_mode: str | None = None,
    ) -> None:
        super().__init__()
        if learners is None:
            count = len(load_scenario(scenario, overrides=overrides).roles())
            learners = [n for n in range(1, count + 1) if n not in (traders or {})]
        if not (seats := as_list(learners)):
            raise InputError("learners must list at least one trader's number.")
        controls = Controls(observation, observation_space, action, action_space, reward)
        self._episodes = Episodes(
            scenario, seats, controls, render_mode, strategy, overrides, traders
        )
        self._numbers = {f"trader_{number}": number for number in seats}
        self._hands = {agent: self._episodes.hands[n] for agent, n in self._numbers.items()}
        self._rng = np.random.default_rng()
        self.possible_agents, self.render_mode = list(self._numbers), render_mode
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = {}, {}
        for agent, hand in self._hands.items():
            self.observation_spaces[agent], self.action_spaces[agent] = hand.spaces()
        self.observation_names = None if observation else hand.defaults.names

    @property
    def seats(self) -> dict[str, Seat]:
        """Each agent's seat in this episode."""
        return {agent: self._episodes.model.seats[n] for agent, n in self._numbers.items()}

    @property
    def session(self) -> Session:
        """The record of this episode so far. Later steps and episodes leave it unchanged."""
        return self._episodes.session

    def observation_space(self, agent: str) -> gymnasium.Space:
        """The space of this ``agent``'s observations."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space:
        """The space of this ``agent``'s actions."""
        return self.action_spaces[agent]

    def observe(self, agent: str) -> Any:
        """What this ``agent`` sees now."""
        return self._hands[agent].observe(self._seat(agent))

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Begin a session with this ``seed``, as in ``cda.run``. ``options`` is not used."""
        if seed is not None:
            self._rng = np.random.default_rng(seed := checked_seed(seed))
        self._episodes.begin(seed, self._rng)
        self.agents, self._skip_agent_selection = self.possible_agents[:], None
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos = {agent: {"profit": 0.0} for agent in self.agents}
        seat = self._episodes.model.next_turn()
        self.agent_selection = f"trader_{seat.number}" if seat else self.agents[0]

    def step(self, action: Any) -> None:
        """Take the ``action`` of the agent who is due, and run the market to the next turn."""
        model = self._episodes.model
        if not self.agents:
            raise gymnasium.error.ResetNeeded("The session is over. Call reset() for another.")
        if self.terminations[actor := self.agent_selection]:
            self._was_dead_step(action)
            return
        self._hands[actor].act(self._seat(actor), action)
        seat, self._cumulative_rewards[actor] = model.next_turn(), 0.0
        for agent, hand in self._hands.items():
            self.rewards[agent] = hand.reward(self._seat(agent))
            self.terminations[agent] = seat is None
            self.infos[agent] = {"profit": hand.paid}
        self._accumulate_rewards()
        self.agent_selection = f"trader_{seat.number}" if seat else self.agents[0]

    def render(self) -> str | None:
        """What the agent who is due may know, as text, if ``render_mode`` is "ansi"."""
        return self._seat(self.agent_selection).describe() if self.render_mode else None

    def close(self) -> None:
        """There is nothing to release."""

    def as_trader(self, policy: Callable[[Any], Any]) -> Trader:
        """A ``policy`` as a ``cda.Trader``. See ``MarketEnv.as_trader``."""
        return self._episodes.trader(policy)

    def _seat(self, agent: str) -> Seat:
        return self._episodes.model.seats[self._numbers[agent]]
