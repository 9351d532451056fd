"""Arithmetic on eight policies at once, for code that Numba compiles. Importing this imports Numba.

Left to itself the compiler will not vectorise loops so short, since it cannot tell that their arrays do not overlap.
These functions name the vectors outright, and LLVM fits them to whatever registers the processor has. Memory is a
C-contiguous float64 array whose last axis has `LANES` entries, and a *slot* counts those rows. Nothing checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_intrinsic: Callable[..., Any] = intrinsic  # callers leave out the first argument, which its type does not say
_FUSED = ("contract",)  # a product and a sum may become one instruction


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """It releases the GIL and starts no threads: the runtime's own threads or processes fill the cores."""
    try:
        return njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return njit(nogil=True, error_model="numpy")(function)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@_intrinsic
def load(_typing: Any, memory: Any, slot: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(memory, types.intp), build


@_intrinsic
def store(_typing: Any, memory: Any, slot: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(memory, types.intp, _lanes), build


@_intrinsic
def times(_typing: Any, left: Any, right: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda _context, builder, _signature, pair: builder.fmul(*pair, flags=_FUSED)


@_intrinsic
def plus(_typing: Any, left: Any, right: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda _context, builder, _signature, pair: builder.fadd(*pair, flags=_FUSED)


@_intrinsic
def minus(_typing: Any, left: Any, right: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda _context, builder, _signature, pair: builder.fsub(*pair, flags=_FUSED)
