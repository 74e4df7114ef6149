"""Who sits where in each kind of contest, so that no strategy is favoured by its values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cda.analysis.summary import period_statistics
from cda.analysis.surplus import profit_columns
from cda.designs.settings import Scenario
from cda.errors import InputError
from cda.registry import ONE_SIDE
from cda.session import Session
from cda.simulation import run

BALANCED, LONE = CONTESTS = ("balanced", "one-against-many")

_LONE_SEATS = 12  # of each role


class Seats(NamedTuple):
    """A market's traders, counted from 0. ``due`` is each one's equilibrium profit in a run."""

    buyers: np.ndarray  # from the best placed to the worst
    sellers: np.ndarray
    due: np.ndarray
    volume: float  # in a run, at the equilibrium

    def blocks(self, contest: str) -> list[np.ndarray]:
        """The sets of seats that a strategy takes in turn, while its rival has all the others.

        The two halves are picked A B B A down the buyers, and B A A B down the sellers. A lone
        trader takes every seat or, in a large market, seats spread evenly down each side.
        """
        if contest == BALANCED:
            first = np.concatenate(
                [self.buyers[_abba(self.buyers)], self.sellers[~_abba(self.sellers)]]
            )
            return [np.sort(first), np.setdiff1d(np.arange(len(self.due)), first)]
        return [side[[at]] for side in (self.buyers, self.sellers) for at in _spread(len(side))]


def find_seats(scenario: Scenario) -> Seats:
    """Rank a scenario's traders by their equilibrium profit, and then by their values."""
    if ONE_SIDE not in scenario.given_to(None):
        raise InputError(
            f"{scenario.name} has the {scenario.design} design, and a tournament needs buyers and "
            "sellers with induced values, as in smith."
        )
    session = run(scenario, 0, strategy="zic")
    is_buyer = session.column("traders", "role") == "buyer"
    due = _by_trader(profit_columns(session), "equilibrium_profit", len(is_buyer))
    if not due.sum() > 0:
        raise InputError(f"{scenario.name} has no gains from trade, so there is nothing to win.")
    value = session.values.groupby("trader")["value"].mean().reindex(range(1, len(due) + 1))
    order = np.lexsort((np.where(is_buyer, -value, value), -due))
    volume = period_statistics(session)["equilibrium_quantity"].sum()
    return Seats(order[is_buyer[order]], order[~is_buyer[order]], due, float(volume))


@dataclass(frozen=True)
class Takings:
    """The runner's measure: a row a block, with its profit and the market's surplus and volume."""

    blocks: list[np.ndarray]

    def __call__(self, session: Session) -> dict[str, np.ndarray]:
        count = len(session.column("traders", "trader"))
        profit = _by_trader(profit_columns(session), "profit", count)
        return {
            "profit": np.array([profit[block].sum() for block in self.blocks]),
            "surplus": np.full(len(self.blocks), profit.sum()),
            "volume": np.full(len(self.blocks), session.column("trades", "quantity").sum()),
        }


def _by_trader(profits: dict[str, np.ndarray], name: str, count: int) -> np.ndarray:
    return np.bincount(profits["trader"] - 1, np.nan_to_num(profits[name]), count)


def _abba(side: np.ndarray) -> np.ndarray:
    return (np.arange(len(side)) + 1) % 4 < 2


def _spread(count: int) -> np.ndarray:
    taken = min(count, _LONE_SEATS)
    return np.arange(taken) * count // taken
