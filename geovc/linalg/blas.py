"""SciPy's BLAS and LAPACK, for compiled loops. SciPy's own wrappers hold Python's global lock, and these do not.

Each routine takes Fortran's arguments in Fortran's order. An array stands for the address of its first item.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

LEFT = np.uint8(ord("L"))
RIGHT = np.uint8(ord("R"))
LOWER = np.uint8(ord("L"))
PLAIN = np.uint8(ord("N"))
TRANSPOSED = np.uint8(ord("T"))
NON_UNIT = np.uint8(ord("N"))  # of a triangle's diagonal


def _routine(library: str, name: str) -> Any:
    """The routine is linked by its name and not by its address, so that code which calls it can be cached."""
    symbol = f"geovc_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def call(typing_context: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            arguments = zip(kinds, cgutils.unpack_tuple(builder, packed[0]), strict=True)
            addresses = [_address(context, builder, kind, value) for kind, value in arguments]
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(addresses))
            builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), addresses)
            return context.get_dummy_value()

        return types.void(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(call)


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Fortran takes every argument by reference, and whole numbers in 32 bits."""
    if isinstance(kind, types.Array):
        pointer = context.make_array(kind)(context, builder, value).data
    elif isinstance(kind, types.Integer) and value.type.width > 32:
        pointer = cgutils.alloca_once_value(builder, builder.trunc(value, ir.IntType(32)))
    else:
        pointer = cgutils.alloca_once_value(builder, value)
    return builder.bitcast(pointer, cgutils.voidptr_t)


gemm = _routine("blas", "dgemm")
symm = _routine("blas", "dsymm")
syrk = _routine("blas", "dsyrk")
trmm = _routine("blas", "dtrmm")
trsm = _routine("blas", "dtrsm")
lauum = _routine("lapack", "dlauum")
potrf = _routine("lapack", "dpotrf")
trtri = _routine("lapack", "dtrtri")
