"""The inverses of positive-definite matrices, by LAPACK and in several threads at once.

NumPy has no such inverse, and takes three times as long by the general one. SciPy's wrappers keep Python's lock, so
that only one core would work. So the routines that SciPy publishes for compiled code are called through ctypes.
"""

import ctypes
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from engine.core.arrays import Floats

#: Matrices under this size are inverted all together, since a call for each would cost more than its work.
_ONE_BY_ONE = 16
_NOT_POSITIVE = "Matrix is not positive definite"
#: A triangle up to this size is inverted by one call. After each call, a thread must wait for Python's lock.
_LARGEST_TRIANGLE = 112
_STRIP = 48
_NUMBER_BYTES = 8
_ONE = ctypes.byref(ctypes.c_double(1.0))
_MINUS_ONE = ctypes.byref(ctypes.c_double(-1.0))

#: A call on the matrix at an address, with a pointer for LAPACK's status.
_Step = Callable[[int, object], None]


def invert_positive(matrices: Floats) -> Floats:
    """Invert positive definite matrices of the shape (..., n, n).

    It may overwrite `matrices`. Raises LinAlgError if one is not positive definite.
    """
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
    """Factor C = L Lᵀ, and form C⁻¹ = L⁻ᵀ L⁻¹. Fortran's lower triangle is NumPy's upper one."""
    size = stack.shape[-1]
    order = _integer(size)
    status = ctypes.c_int(0)
    status_pointer = ctypes.byref(status)
    inverting_steps = _inverting_steps(size, stride=size, corner=0)

    start = stack.ctypes.data
    for number in range(len(stack)):
        address = start + number * stack.strides[0]
        _routine("dpotrf", 5)(b"L", order, address, order, status_pointer)
        if status.value:
            raise np.linalg.LinAlgError(_NOT_POSITIVE)
        for step in inverting_steps:
            step(address, status_pointer)
        _routine("dlauum", 5)(b"L", order, address, order, status_pointer)

    _mirror_upper(stack)
    return stack


@lru_cache(1024)
def _inverting_steps(size: int, stride: int, corner: int) -> tuple[_Step, ...]:
    """List the calls that invert a lower triangle in place. It begins at the diagonal entry `corner` of its matrix.

    OpenBLAS multiplies triangles far faster than it inverts them, so a large one is halved:

        [A 0]⁻¹   [    A⁻¹       0 ]
        [B C]   = [−C⁻¹ B A⁻¹   C⁻¹]
    """
    leading = _integer(stride)
    a = _NUMBER_BYTES * corner * (stride + 1)  # a, b and c count bytes from the matrix's start
    if size <= _LARGEST_TRIANGLE:
        order = _integer(size)
        invert = _routine("dtrtri", 6)
        return (lambda matrix, status: invert(b"L", b"N", order, matrix + a, leading, status),)

    half = size // 16 * 8  # a multiple of the vector registers' width
    b = a + _NUMBER_BYTES * half
    c = b + _NUMBER_BYTES * half * stride
    shape = (_integer(size - half), _integer(half))
    multiply = _routine("dtrmm", 11)

    def join(matrix: int, status: object) -> None:
        multiply(b"R", b"L", b"N", b"N", *shape, _MINUS_ONE, matrix + a, leading, matrix + b, leading)
        multiply(b"L", b"L", b"N", b"N", *shape, _ONE, matrix + c, leading, matrix + b, leading)

    return (*_inverting_steps(half, stride, corner), *_inverting_steps(size - half, stride, corner + half), join)


def _mirror_upper(stack: Floats) -> None:
    """Copy each matrix's upper triangle to its lower one, in strips that stay in the cache."""
    size = stack.shape[-1]
    for start in range(0, size, _STRIP):
        stop = min(start + _STRIP, size)
        corner = stack[:, start:stop, start:stop]
        np.copyto(corner, corner.swapaxes(1, 2), where=np.tri(stop - start, k=-1, dtype=bool))
        stack[:, stop:, start:stop] = stack[:, start:stop, stop:].swapaxes(1, 2)


def _integer(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


@cache
def _routine(name: str, argument_count: int) -> Callable[..., None]:
    """Load a routine of LAPACK or BLAS. All its arguments are pointers."""
    capsule = (cython_lapack.__pyx_capi__ | cython_blas.__pyx_capi__)[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * argument_count)(get_pointer(capsule, get_name(capsule)))
