"""Array types, and tables whose columns are arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
#: An array, or one number that stands for all of its elements.
Values = Floats | float


@dataclass
class Columns:
    """A table: every field is an array with one entry for each row."""

    def columns(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Ints | Bools | slice | tuple[Ints, ...]) -> Self:
        return type(self)(**{name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """The rows of one or more tables, in order."""
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(t, name) for t in tables]) for name in names})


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
    """For each value, the index of the closest entry of an ascending grid."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def labels(*keys: NDArray[Any]) -> Ints:
    """Number the distinct combinations of the keys 0, 1, 2, ... in sorted order."""
    combined = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        values, inverse = np.unique(key, return_inverse=True)
        combined = combined * len(values) + inverse
    return np.unique(combined, return_inverse=True)[1]


def groups(key: NDArray[Any]) -> list[Ints]:
    """The row numbers that share each value of the key, in the order of the values."""
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(key[order][1:] != key[order][:-1]) + 1) if len(key) else []


def group_median(label: Ints, values: Floats, count: int) -> Floats:
    """The median of the values under each label from 0 to `count` - 1; NaN where there is none."""
    size = np.bincount(label, minlength=count)
    order = np.argsort(values)
    ordered = np.append(values[order[np.argsort(label[order], kind="stable")]], np.nan)
    first = np.cumsum(size) - size
    middle = (ordered[first + (size - 1) // 2] + ordered[first + size // 2]) / 2
    return np.where(size > 0, middle, np.nan)


def nullable(values: Floats, places: int) -> list[Any]:
    """Rounded, as nested lists for JSON, with None for what is not finite."""
    rounded, missing = values.round(places), ~np.isfinite(values)
    if missing.any():
        rounded = rounded.astype(object)
        rounded[missing] = None
    return rounded.tolist()
