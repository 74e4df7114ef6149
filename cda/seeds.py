"""Seeds, and the independent random streams that one seed gives a run."""

import secrets
from typing import Any

import numpy as np

from cda.checks import checked_seed

# With a stream each, a change of strategy leaves the design's draws and the wake-ups as they were.
DESIGN_STREAM, CLOCK_STREAM, STRATEGY_STREAM, OWN_STREAMS = 0, 1, 2, 3
DECISIONS = 0  # the child of a stream that is its ``decision_stream``


def resolve_seed(seed: Any) -> int:
    """The seed as a plain integer; for None, a fresh one that is short enough to type."""
    return secrets.randbelow(10**9) if seed is None else checked_seed(seed)


def stream(seed: int, *child: int) -> np.random.Generator:
    """The generator of this child, or grandchild, of the seed's SeedSequence."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=child)))


def decision_stream(seed: int, number: int) -> np.random.Generator:
    """What traders decide by, when their draws come from stream ``number`` of another seed.

    It differs from that stream even if the two seeds are equal.
    """
    return stream(seed, number, DECISIONS)
