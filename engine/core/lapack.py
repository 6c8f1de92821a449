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

#: Matrices under this size are inverted all together, since a call for each would cost more than its work.
_ONE_BY_ONE = 16
#: OpenBLAS inverts a triangle at a third of its speed in products, so it is given only blocks up to this size.
_BLOCK_SIZE = 48
_NOT_POSITIVE = "Matrix is not positive definite"


def invert_positive(matrices: Floats) -> Floats:
    """For shape (..., n, n). It may overwrite `matrices`. Raises LinAlgError if one is not positive definite."""
    size = matrices.shape[-1]
    stack = np.ascontiguousarray(matrices, np.float64).reshape(-1, size, size)
    inverses = _by_sweeping(stack) if size < _ONE_BY_ONE else _by_cholesky(stack)
    return inverses.reshape(matrices.shape)


def _by_sweeping(stack: Floats) -> Floats:
    """Gauss-Jordan elimination in its symmetric form, which ends with −C⁻¹. Positive pivots need no exchange."""
    swept = stack.transpose(1, 2, 0).copy()  # (n, n, matrices)
    for k in range(len(swept)):
        row = swept[k].copy()
        pivot = row[k]
        if (pivot <= 0).any():
            raise np.linalg.LinAlgError(_NOT_POSITIVE)

        scaled_row = row / pivot
        swept -= row[:, None] * scaled_row
        swept[k] = scaled_row
        swept[:, k] = scaled_row
        swept[k, k] = -1 / pivot
    return np.negative(swept.transpose(2, 0, 1), order="C")


def _by_cholesky(stack: Floats) -> Floats:
    """C = Uᵀ U, and C⁻¹ = U⁻¹ U⁻ᵀ."""
    is_below_diagonal = np.tri(stack.shape[-1], k=-1, dtype=bool)

    _on_each("dpotrf", stack)
    np.copyto(stack, 0.0, where=is_below_diagonal)
    _invert_triangles(stack)
    _on_each("dlauum", stack)

    return np.where(is_below_diagonal, stack.swapaxes(1, 2), stack)


def _invert_triangles(upper: Floats) -> None:
    """In place. The blocks [[A, B], [0, D]] become [[A⁻¹, −A⁻¹ B D⁻¹], [0, D⁻¹]]."""
    size = upper.shape[-1]
    if size <= _BLOCK_SIZE:
        _on_each("dtrtri", upper, b"N")
        return

    half = size // 2
    first = upper[:, :half, :half]
    corner = upper[:, :half, half:]
    second = upper[:, half:, half:]
    _invert_triangles(first)
    _invert_triangles(second)
    np.negative(first @ corner @ second, out=corner)


def _on_each(name: str, stack: Floats, *flags: bytes) -> None:
    """Let a routine work in place on the upper triangle of each matrix, which to Fortran is the lower one."""
    routine = _routine(name)
    matrix_bytes, row_bytes, _ = stack.strides
    size = ctypes.byref(ctypes.c_int(stack.shape[-1]))
    row_length = ctypes.byref(ctypes.c_int(row_bytes // stack.itemsize))
    status = ctypes.c_int(0)

    start = stack.ctypes.data
    for number in range(len(stack)):
        address = ctypes.c_void_p(start + number * matrix_bytes)
        routine(b"L", *flags, size, address, row_length, ctypes.byref(status))
        if status.value:
            raise np.linalg.LinAlgError(_NOT_POSITIVE)


@cache
def _routine(name: str) -> Callable[..., None]:
    """All its arguments are pointers."""
    capsule = cython_lapack.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None)(get_pointer(capsule, get_name(capsule)))
