"""Markets as environments for reinforcement learning. They need the extra ``gym``."""

try:
    import gymnasium
    import pettingzoo  # noqa: F401
except ImportError as error:
    raise ImportError(
        f'cda.gym needs {error.name}. In a clone of cda-lab, run: pip install ".[gym]"'
    ) from error

from cda.gym.several import MultiMarketEnv
from cda.gym.single import ENTRY_POINT, ID, MarketEnv

__all__ = ["MarketEnv", "MultiMarketEnv"]

gymnasium.register(ID, ENTRY_POINT)
