"""One learner among robots, as a Gymnasium environment."""

from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from cda.checks import checked_seed
from cda.gym.play import RENDER_MODES, Controls, Episodes
from cda.scenario import ScenarioSource
from cda.session import Session
from cda.simulation import Player
from cda.simulation.seat import Seat
from cda.traders.python import Trader

ID, ENTRY_POINT = "cda/Market-v0", "cda.gym:MarketEnv"


class MarketEnv(gymnasium.Env):
    """A market in which one trader learns. An episode is a session, and a step is her turn.

    By default she sees a vector of numbers, whose names are in ``observation_names``. Action 0
    waits, and action 1 withdraws her orders. Each of the next 101 orders one unit, from the least
    keen price to the keenest. A buyer's or a seller's keenest is her limit price. A trader with
    both sides has 101 for buying and 101 for selling, and that for each asset. Her rewards add up
    to her profit.

    Parameters
    ----------
    scenario : str, path, dict, Scenario or Design
        As for ``cda.run``.
    trader : int
        The learner's number, from 1.
    traders : dict, optional
        Strategies for other traders, by number.
    strategy, overrides
        As for ``cda.run``. They set the robots and the rules.
    observation : function, optional
        ``observation(seat)`` gives what a learner sees, from her ``cda.Seat``.
    observation_space : gymnasium.Space, optional
        It must be given with ``observation``.
    action : function, optional
        ``action(seat, action)`` returns a ``cda.Order``, a list of them or None. It may also call
        ``seat.cancel``.
    action_space : gymnasium.Space, optional
        It must be given with ``action``.
    reward : function, optional
        ``reward(seat, gain)`` gives the reward. ``gain`` is the change in ``seat.profit``, which is
        the reward by default.
    render_mode : {"ansi"}, optional
        With it, ``render()`` returns ``seat.describe()``.

    Examples
    --------
    >>> env = MarketEnv("smith", trader=1)
    >>> observation, info = env.reset(seed=1)
    >>> total, done = 0, False
    >>> while not done:
    ...     observation, reward, done, _, info = env.step(70)
    ...     total += reward
    >>> import cda
    >>> profits = cda.analysis.trader_profits(env.session)
    >>> bool(total == profits.query("trader == 1").profit.sum())
    True
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 1}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource = "smith",
        trader: int = 1,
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
        controls = Controls(observation, observation_space, action, action_space, reward)
        market = {"strategy": strategy, "overrides": overrides, "traders": traders}
        self._episodes = Episodes(scenario, [trader], controls, render_mode, **market)  # type: ignore[arg-type]
        self._number, self._hand, self._is_over = trader, self._episodes.hands[trader], False
        self.observation_space, self.action_space = self._hand.spaces()
        self.observation_names = None if observation else self._hand.defaults.names
        self.render_mode = render_mode
        given = {"scenario": scenario, "trader": trader, "render_mode": render_mode}
        self.spec = EnvSpec(ID, ENTRY_POINT, kwargs=given | market | vars(controls))

    @property
    def seat(self) -> Seat:
        """The learner's seat in this episode."""
        return self._episodes.model.seats[self._number]

    @property
    def session(self) -> Session:
        """The record of this episode so far. Later steps and episodes leave it unchanged."""
        return self._episodes.session

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin a session, and run it to the learner's first turn.

        Parameters
        ----------
        seed : int, optional
            The session's seed, as in ``cda.run``. It also sets those of later episodes.
        options : dict, optional
            It is not used.

        Returns
        -------
        observation, info
        """
        super().reset(seed=(seed := None if seed is None else checked_seed(seed)))
        self._episodes.begin(seed, self.np_random).next_turn()
        self._is_over = False
        return self._hand.observe(self.seat), {"profit": 0.0}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Take the learner's turn, and run the market to her next one or to its end.

        Parameters
        ----------
        action
            A member of ``action_space``.

        Returns
        -------
        observation, reward, terminated, truncated, info
            ``info`` has her ``profit`` so far. An episode is never truncated.
        """
        model, hand = self._episodes.model, self._hand
        if self._is_over:
            raise gymnasium.error.ResetNeeded("The session is over. Call reset() for another.")
        hand.act(seat := model.seats[self._number], action)
        self._is_over = model.next_turn() is None
        reward = hand.reward(seat)
        return hand.observe(seat), reward, self._is_over, False, {"profit": hand.paid}

    def render(self) -> Any:
        """What the learner may know, as text, if ``render_mode`` is "ansi"."""
        return self.seat.describe() if self.render_mode else None

    def as_trader(self, policy: Callable[[Any], Any]) -> Trader:
        """A policy as a ``cda.Trader``, for ``cda.run``, batches and tournaments.

        Parameters
        ----------
        policy : function
            It takes one of this environment's observations, and returns an action.

        Returns
        -------
        Trader
            She observes and acts as the learner does here, in whichever seat she is given.
        """
        return self._episodes.trader(policy)
