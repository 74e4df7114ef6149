"""How the package uses Numba. With ``NUMBA_DISABLE_JIT=1`` the same code runs as plain Python."""

from cda.jit.compiler import entry, hook, kernel, natural, numba_internals, seldom

with numba_internals():
    from cda.jit.lanes import lanes
    from cda.jit.random import generator, uniform
    from cda.jit.state import State, array, integer, nested, real, record

__all__ = [
    "State",
    "array",
    "entry",
    "generator",
    "hook",
    "integer",
    "kernel",
    "lanes",
    "natural",
    "nested",
    "real",
    "record",
    "seldom",
    "uniform",
]
