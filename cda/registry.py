"""Designs and strategies by name, and the terms in which they meet.

Each is loaded when it is first used. Nothing else in the package lists them: code that depends on
the design asks its ``Profile``, and a strategy trades wherever it is given all that it needs.
"""

import functools
import importlib
from collections.abc import Set
from typing import TYPE_CHECKING

from cda.errors import suggest

if TYPE_CHECKING:
    from cda.designs import Profile
    from cda.session import Session
    from cda.traders.strategy import Strategy

# What a design may give a trader, and a strategy may need.
PRICE_RANGE = "a range of prices that is narrow enough to draw from"
LIMIT_PRICE = "a value or cost for the next unit"
ONE_ASSET = "a market for a single asset"
ONE_SIDE = "a list of units to buy, or else to sell"
BOTH_SIDES = "leave to buy and to sell"
INSIDER_NEWS = "news that insiders have of a dividend"
PAYOFFS = "the assets' payoffs by state, and a risk aversion"
PRICE_GROWTH = "a long-lived asset's past price growth"

# Each is a folder in cda.designs that defines PROFILE. Data are taken for the first that fits them.
DESIGNS = ("portfolio", "dividend-tree", "two-sided", "induced-values", "long-lived-asset")
# Each is a module in cda.traders that defines STRATEGY.
STRATEGIES = (
    *("ziu", "zic", "zip", "gd", "aa", "kaplan", "giveaway", "shaver", "przi"),
    *("two-sided-zip", "bayesian", "mean-variance", "constant-gain"),
)


@functools.cache
def _built_in(package: str, name: str) -> object:
    return importlib.import_module(f"cda.{package}.{name.replace('-', '_')}".rstrip("."))


def design_profile(name: str | None) -> "Profile":
    """What is known of a design from its name alone. This never loads a user's code."""
    return _built_in("designs", name if name in DESIGNS else "").PROFILE  # type: ignore[attr-defined]


def profile_of(session: "Session") -> "Profile":
    """The profile of a session's design."""
    return design_profile(session.design)


def find_design(name: str) -> "Profile":
    """The design of this name, to be run. Raises ValueError if there is none."""
    if name not in DESIGNS:
        raise ValueError(f"unknown design {name!r}. {suggest(name, DESIGNS)}")
    return design_profile(name)


def find_strategy(name: str) -> "Strategy":
    """The strategy of this name. Raises ValueError if there is none."""
    if name not in STRATEGIES:
        raise ValueError(f"unknown strategy {name!r}. {suggest(name, STRATEGIES)}")
    return _built_in("traders", name).STRATEGY  # type: ignore[attr-defined]


def strategies_for(given: Set[str]) -> list[str]:
    """The names of the strategies that need no more than this."""
    return [name for name in STRATEGIES if find_strategy(name).needs <= given]
