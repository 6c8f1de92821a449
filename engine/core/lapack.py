"""The inverses of positive-definite matrices, by LAPACK and in several threads at once.

NumPy has no such inverse, and takes three times as long by the general one. SciPy's wrappers keep Python's lock, so
that only one core would work. So the routines that SciPy publishes for compiled code are called through ctypes.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

from engine.core.arrays import Floats


def invert_positive(matrices: Floats) -> Floats:
    """For shape (..., n, n). It may overwrite `matrices`. Raises LinAlgError if one is not positive definite."""
    size = matrices.shape[-1]
    stack = np.ascontiguousarray(matrices, np.float64).reshape(-1, size, size)
    order = ctypes.byref(ctypes.c_int(size))
    status = ctypes.c_int(0)

    # C = L Lᵀ, and then C⁻¹ from L. Fortran's lower triangle is NumPy's upper one.
    for number in range(len(stack)):
        address = stack.ctypes.data + number * stack.strides[0]
        for routine in ("dpotrf", "dpotri"):
            _routine(routine)(b"L", order, address, order, ctypes.byref(status))
            if status.value:
                raise np.linalg.LinAlgError("Matrix is not positive definite")

    is_below_diagonal = np.tri(size, k=-1, dtype=bool)
    return np.where(is_below_diagonal, stack.swapaxes(1, 2), stack).reshape(matrices.shape)


@cache
def _routine(name: str) -> Callable[..., None]:
    """One that takes five pointers: the triangle, the order, the matrix, its leading dimension, and the status."""
    capsule = cython_lapack.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(get_pointer(capsule, get_name(capsule)))
