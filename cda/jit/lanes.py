"""Records laid out so that the compiler can work on several at once, with vector instructions.

Records are kept in blocks of WIDTH. Within a block each field has an array of its own, but a record
is still read by name, as in ``units[block, lane].price``. So one kernel serves a single record and
a loop over a block's lanes, which is vectorised if the kernel has no branches. The kernel with the
loop must take the array from its State: of an argument, the compiler would not know the strides.
"""

from typing import Any

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, overload

from cda.jit.compiler import kernel
from cda.jit.random import uniform
from cda.jit.state import Array, State, data_address, record

WIDTH = 32
_WORD, _CACHE_LINE = 8, 64
_INLINE = {"forceinline": True, "_nrt": False}


class Lanes(Array):
    """A field of records by block and lane. Set it to a number of records, which start as zeros."""

    def __init__(self, fields: np.dtype) -> None:
        self.plain, names = fields, fields.names or ()
        if any(fields[name].itemsize != _WORD for name in names):
            raise TypeError("Every field of a record in lanes takes eight bytes")
        layout: Any = {
            "names": names,
            "formats": [fields[name] for name in names],
            "offsets": [place * WIDTH * _WORD for place in range(len(names))],
            "itemsize": len(names) * WIDTH * _WORD,
            "aligned": True,
        }
        super().__init__(np.dtype((np.record, np.dtype(layout))), 2)
        self.kind = self.kind.copy(layout="A")

    def __set__(self, state: State, value: int | np.ndarray) -> None:
        count = value if isinstance(value, int) else value.size
        blocks, size = -(-count // WIDTH), self.dtype.itemsize
        memory = np.zeros(blocks * size + WIDTH * _WORD + _CACHE_LINE, np.uint8)
        start = -data_address(memory) % _CACHE_LINE
        lanes = np.ndarray((blocks, WIDTH), self.dtype, memory, start, (size, _WORD))
        if not isinstance(value, int):
            place = np.divmod(np.arange(count), WIDTH)
            for name in self.plain.names or ():
                lanes[name][place] = value[name].ravel()
        self.point_to(state, lanes)

    def memory(self, value: np.ndarray) -> Any:
        return value.base

    def saved(self, value: np.ndarray) -> np.ndarray:
        """The records, one after another. Those in lanes overlap, and cannot be copied whole."""
        plain = np.empty(value.size, self.plain)
        for name in self.plain.names or ():
            plain[name] = value[name].ravel()
        return plain


def lanes(fields: np.dtype) -> Any:
    """A field of records in lanes, with none until it is set."""
    return Lanes(fields)


@kernel
def at(records: np.ndarray, number: int) -> Any:
    """The record with this number."""
    return records[number >> 5, number & WIDTH - 1]


def choose(condition: bool, then: float, otherwise: float) -> float:
    """One of two floats, without a branch."""
    return then if condition else otherwise


@intrinsic
def _select(typing_context: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda context, builder, signature, arguments: builder.select(*arguments)


@overload(choose, jit_options=_INLINE, strict=False)
def _choose(condition: Any, then: Any, otherwise: Any) -> Any:
    return lambda condition, then, otherwise: _select(condition, then, otherwise)


@kernel
def blend(weight: float, new: float, old: float) -> float:
    """``new`` if the weight is 1, and ``old`` if it is 0. Both must be finite.

    To choose between a new value and the one in memory would compile to a slow, masked store.
    """
    return weight * new + (1 - weight) * old


def lowest_bit(mask: int) -> int:
    """The place of the lowest bit that is set."""
    return (mask & -mask).bit_length() - 1


@overload(lowest_bit, jit_options=_INLINE, strict=False)
def _lowest_bit(mask: Any) -> Any:
    return lambda mask: trailing_zeros(mask)


# The state of a random generator for each lane: Doty-Humphrey's SFC64, as in NumPy.
STREAM = record(a=np.uint64, b=np.uint64, c=np.uint64, counter=np.uint64)


@kernel
def seed_stream(stream: Any, rng: np.random.Generator) -> None:
    """Start a stream as SFC64 does, from three draws of another generator."""
    stream.a, stream.b = np.uint64(uniform(rng) * 2.0**53), np.uint64(uniform(rng) * 2.0**53)
    stream.c, stream.counter = np.uint64(uniform(rng) * 2.0**53), np.uint64(1)
    for _ in range(12):
        uniform_pair(stream)


@kernel
def _step(stream: Any) -> tuple[float, float]:
    drawn = stream.a + stream.b + stream.counter
    stream.counter += np.uint64(1)
    stream.a = stream.b ^ (stream.b >> np.uint64(11))
    stream.b = stream.c + (stream.c << np.uint64(3))
    stream.c = ((stream.c << np.uint64(24)) | (stream.c >> np.uint64(40))) + drawn
    return _fraction(drawn >> np.uint64(32)), _fraction(drawn & np.uint64(2**32 - 1))


@kernel
def _fraction(bits: Any) -> float:
    """32 bits over 2³², as the first digits of a float from 1 to 2: vectors cannot convert."""
    return np.uint64(bits << np.uint64(20) | np.uint64(1023 << 52)).view(np.float64) - 1


def uniform_pair(stream: Any) -> tuple[float, float]:
    """Two draws from [0, 1), of 32 bits each: the same ones, compiled or not."""
    with np.errstate(over="ignore"):
        return _step(stream)


@overload(uniform_pair, jit_options=_INLINE, strict=False)
def _uniform_pair(stream: Any) -> Any:
    return lambda stream: _step(stream)
