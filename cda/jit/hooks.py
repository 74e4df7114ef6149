"""Tables of hooks, which compiled code calls by address.

A hook is ``function(state, context, number)``. Because the caller holds only addresses, it is
compiled once for every mix of hooks, and a hook is compiled only when some run uses it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from cda.jit.compiler import ENABLED, numba_internals
from cda.jit.state import Array, State, StateType

Hook = Callable[[Any, Any, int], Any]

_FOUR_INTEGERS = types.UniTuple(types.int64, 4)


class _Hooks(Array):
    """Python sees a list of (hook, state); compiled code sees their addresses."""

    def __init__(self, context: type[State], result: Any) -> None:
        super().__init__(np.int64, 2)
        self.context, self.result = context, result

    def __set__(self, state: State, value: Sequence[tuple[Hook, State]]) -> None:
        if ENABLED and len(value):
            table = np.array(
                [(_address(f, s._numba_type_, self), s._address) for f, s in value], np.int64
            )
            super().__set__(state, table)
            state.__dict__[f"_{self.name}_addresses"] = table
        state.__dict__[self.name] = value


@functools.cache
def _address(function: Any, state: StateType, field: _Hooks) -> int:
    arguments = (state, field.context._numba_type_, types.int64)
    function.compile(field.result(*arguments))
    with numba_internals():
        compiled = function.overloads[arguments]
        if compiled.signature.return_type == field.result:
            return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    raise TypeError(f"{function.__name__} must return {field.result}")


def notices(context: type[State]) -> Any:
    """A field of hooks that return nothing. Call them with ``notify``."""
    return _Hooks(context, types.none)


def questions(context: type[State]) -> Any:
    """A field of hooks that return four integers. Call them with ``ask``."""
    return _Hooks(context, _FOUR_INTEGERS)


def _caller(result: Any) -> Callable[[Any, int, Any, int], Any]:
    def call(hooks: Any, which: int, context: Any, number: int) -> Any:
        function, state = hooks[which]
        return function(state, context, number)

    @intrinsic
    def call_address(typing_context: Any, function: Any, state: Any, shared: Any, n: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            convention, kinds = context.call_conv, (shared, shared, types.int64)
            kind = ir.PointerType(convention.get_function_type(result, kinds))
            callee = builder.inttoptr(arguments[0], kind)
            values = [builder.inttoptr(arguments[1], cgutils.voidptr_t), *arguments[2:]]
            status, answer = convention.call_function(builder, callee, result, kinds, values)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return answer

        return result(types.int64, types.int64, shared, types.int64), generate

    @overload(call, jit_options={"forceinline": True, "_nrt": False}, strict=False)
    def compiled_call(hooks: Any, which: Any, context: Any, number: Any) -> Any:
        return lambda hooks, which, context, number: call_address(
            hooks[which, 0], hooks[which, 1], context, number
        )

    return call


notify = _caller(types.none)
ask = _caller(_FOUR_INTEGERS)
