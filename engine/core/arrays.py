"""Array types, and tables whose columns are arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
#: An array, or one number that stands for all of its elements.
Values = Floats | float
#: Numbers whose range is at most this many times their count are ranked by a table.
_DENSE = 8
#: Fewer rows are sorted quickly enough in any type.
_MANY_ROWS = 1000


@dataclass
class Columns:
    """A table: every field is an array with one entry for each row."""

    def columns(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in self._column_names()}

    def __len__(self) -> int:
        return len(getattr(self, self._column_names()[0]))

    def __getitem__(self, rows: Ints | Bools | slice | tuple[Ints, ...]) -> Self:
        # A mask is searched once, and not again for each column.
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.shape == (len(self),):
            rows = np.flatnonzero(rows)
        return type(self)(**{name: _rows_of(column, rows) for name, column in self.columns().items()})

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """The rows of one or more tables, in order."""
        return cls(**{name: np.concatenate([getattr(t, name) for t in tables]) for name in cls._column_names()})

    @classmethod
    @cache
    def _column_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in fields(cls))


def _rows_of(column: NDArray[Any], rows: Any) -> NDArray[Any]:
    """Select rows.

    `take` is several times as fast as an index where a row has several numbers, but would first copy a view.
    """
    if column.ndim > 1 and column.flags.c_contiguous and isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
        return column.take(rows, axis=0)
    return column[rows]


def rms(values: Floats) -> float:
    """Root mean square; NaN for no values."""
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else float("nan")


def robust_sigma(values: Floats) -> float:
    """The standard deviation of zero-mean Gaussian noise with the same median magnitude."""
    return float(1.4826 * np.median(np.abs(values))) if np.size(values) else 0.0


def unit(vectors: Floats) -> Floats:
    """Vectors along the last axis, scaled to length one."""
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def dot(a: Floats, b: Floats) -> Floats:
    """Scalar products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def nearest(grid: Floats, values: Floats) -> Ints:
    """Find the index of each value's closest entry in an ascending grid."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def labels(*keys: NDArray[Any]) -> Ints:
    """Number the distinct combinations of the keys 0, 1, 2, ... in sorted order."""
    label = _ranks(keys[0])
    for key in keys[1:]:
        rank = _ranks(key)
        label = _ranks(label * (rank.max(initial=0) + 1) + rank)
    return label


def _ranks(values: NDArray[Any]) -> Ints:
    """The place of each value among the distinct ones."""
    is_countable = values.dtype.kind in "iub" and len(values) > 0
    if not is_countable or int(values.max()) - int(values.min()) > _DENSE * len(values):
        return np.unique(values, return_inverse=True)[1]

    # Whole numbers that lie close together need no sorting.
    offset = values.astype(np.int64) - int(values.min())
    is_present = np.zeros(offset.max() + 1, bool)
    is_present[offset] = True
    return (np.cumsum(is_present) - 1)[offset]


def groups(key: NDArray[Any]) -> list[Ints]:
    """The row numbers that share each value of the key, in the order of the values."""
    if not len(key):
        return []
    if key.dtype.kind == "i" and key.itemsize > 2 and len(key) > _MANY_ROWS and 0 <= key.min() <= key.max() < 2**16:
        key = key.astype(np.uint16)  # 16 bits are sorted in one pass
    order = key.argsort(kind="stable")
    ordered = key[order]
    (last_rows,) = (ordered[1:] != ordered[:-1]).nonzero()
    edges = [0, *(last_rows + 1).tolist(), len(key)]
    return [order[start:end] for start, end in pairwise(edges)]


def group_sums(group: Ints, values: Floats, count: int = 0) -> Floats:
    """Add up the rows of each group, for at least `count` groups."""
    columns = values.reshape(len(group), math.prod(values.shape[1:])).T
    summed = np.column_stack([np.bincount(group, column, count) for column in columns]).astype(float, copy=False)
    return summed.reshape(-1, *values.shape[1:])


def group_median(label: Ints, values: Floats, count: int) -> Floats:
    """The median of the values under each label from 0 to `count` - 1; NaN where there is none."""
    size = np.bincount(label, minlength=count)
    by_value = np.argsort(values)
    short_label = label.astype(np.min_scalar_type(count))  # 16 bits are sorted in one pass
    by_label = by_value[np.argsort(short_label[by_value], kind="stable")]
    ordered = np.append(values[by_label], np.nan)
    first = np.cumsum(size) - size
    middle = (ordered[first + (size - 1) // 2] + ordered[first + size // 2]) / 2
    return np.where(size > 0, middle, np.nan)


def nullable(values: Floats, places: int) -> list[Any]:
    """Round the values and make nested lists for JSON, with None for what is not finite."""
    rounded, missing = values.round(places), ~np.isfinite(values)
    if missing.any():
        rounded = rounded.astype(object)
        rounded[missing] = None
    return rounded.tolist()
