"""Vectors of pixels in LLVM's own terms, for loops that numba would not vectorise by itself."""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types

#: LLVM cuts a vector of this size into those that the processor has.
VECTOR_BYTES = 64


class Vectors:
    """Emits the instructions of an intrinsic. Arrays are named by their place among its arguments, and are flat."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any, size: int = VECTOR_BYTES) -> None:
        self._context, self._builder, self._types, self._arguments = context, builder, signature.args, arguments
        self.dtype = signature.args[0].dtype
        self.type = ir.VectorType(context.get_data_type(self.dtype), 8 * size // self.dtype.bitwidth)

    def load(self, array: int, index: Any) -> Any:
        return self._builder.load(self._address(array, index), align=1, typ=self.type)

    def store(self, array: int, index: Any, vector: Any) -> None:
        self._builder.store(vector, self._address(array, index), align=1)

    def exchange(self, one: Any, other: Any) -> list[Any]:
        """Return the lesser and the greater pixel of each lane."""
        builder = self._builder
        if isinstance(self.dtype, types.Float):
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if self.dtype.signed else builder.icmp_unsigned
        return [builder.select(compare(order, one, other), one, other) for order in "<>"]

    def _address(self, array: int, index: Any) -> Any:
        data = self._context.make_array(self._types[array])(self._context, self._builder, self._arguments[array]).data
        return self._builder.bitcast(self._builder.gep(data, [index]), self.type.as_pointer())
