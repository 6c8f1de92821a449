"""The cross-validation errors: observed less predicted, by every method, on the same points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from engine.core.arrays import Bools, Columns, Floats, Ints

#: The methods that every test scores. `raw` is the a-priori model alone.
METHODS = ("raw", "idw", "zhang1999", "learned")
#: In place of a reference's number, for a zenith delay.
NO_REFERENCE = -1
#: Long runs hold millions of rows, so all other columns are kept in single precision.
_COLUMN_TYPES = {"time": np.float64, "user": np.int32, "reference": np.int32, "satellite": np.int16}


@dataclass
class CrossValidationErrors(Columns):
    """One row for each double difference or zenith delay, in metres."""

    time: Floats
    #: The station that was left out, and the other end of the baseline.
    user: Ints
    reference: Ints
    satellite: Ints
    elevation: Floats
    #: The elevation of the satellite that the ray is differenced against.
    highest_elevation: Floats
    #: Each method's errors, by its name. A new entry here is scored, stored and served with no other change.
    by_method: dict[str, Floats]
    #: The error of the run's own method, and the sigma that it predicted, noise included.
    corrected: Floats
    sigma: Floats

    @classmethod
    def of(
        cls,
        where: Bools,
        method: str,
        errors: Mapping[str, Floats],
        variances: Mapping[str, Floats],
        **columns: ArrayLike,
    ) -> "CrossValidationErrors":
        """Build the table from the entries at `where`, of arrays that broadcast to its shape.

        `errors` and `variances` are by method. A method that has no variance takes that of the learned covariance.
        """
        variance = variances.get(method, variances["learned"])
        sigma = np.sqrt(np.maximum(variance, 0))

        whole: dict[str, ArrayLike] = {**columns, "corrected": errors[method], "sigma": sigma}
        whole |= {name: errors[name] for name in (*METHODS, *errors)}

        chosen = {}
        for name, values in whole.items():
            chosen[name] = np.broadcast_to(values, where.shape)[where].astype(_COLUMN_TYPES.get(name, np.float32))
        return _from_columns(chosen)

    @classmethod
    def none(cls) -> "CrossValidationErrors":
        whole_numbers = ("user", "reference", "satellite")
        names = (*_PLAIN_COLUMNS, *METHODS)
        return _from_columns({name: np.zeros(0, int if name in whole_numbers else float) for name in names})

    @staticmethod
    def upgraded(stored: dict[str, Any], version: int) -> dict[str, Any]:
        if version > 1:
            return stored
        by_method = {name: stored.pop(name) for name in ("raw", "idw", "zhang1999", "learned")}
        return {**stored, "by_method": by_method}

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns, with `by_method` expanded to one column per method."""
        columns: dict[str, NDArray[Any]] = {}
        for name, value in super().columns().items():
            columns |= self.by_method if name == "by_method" else {name: value}
        return columns

    def __getitem__(self, rows: Ints | Bools | slice | tuple[Ints, ...]) -> "CrossValidationErrors":
        return _from_columns({name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def join(cls, tables: Sequence["CrossValidationErrors"]) -> "CrossValidationErrors":
        """Concatenate tables.

        A method is kept only if all rows have it, since methods are compared on the same points.
        """
        columns = [table.columns() for table in tables]
        filled = [table for table in columns if len(table["time"])] or columns
        names = [name for name in filled[0] if all(name in table for table in filled)]

        joined = {name: np.concatenate([table[name] for table in columns if name in table]) for name in names}
        return _from_columns(joined)


_PLAIN_COLUMNS = [field.name for field in fields(CrossValidationErrors) if field.name != "by_method"]


def _from_columns(columns: Mapping[str, NDArray[Any]]) -> CrossValidationErrors:
    plain = {name: columns[name] for name in _PLAIN_COLUMNS}
    by_method = {name: column for name, column in columns.items() if name not in plain}
    return CrossValidationErrors(by_method=by_method, **plain)


@dataclass
class Validation:
    """The errors of the three tests. A test that the data do not allow has no rows."""

    #: Double differences of a station that is left out.
    new_station: CrossValidationErrors
    #: The same, to a satellite that is withheld from the whole network.
    new_satellite: CrossValidationErrors
    #: Zenith delays of a station that is left out.
    zenith: CrossValidationErrors

    @classmethod
    def none(cls) -> "Validation":
        return cls.join([])

    @classmethod
    def join(cls, parts: list["Validation"]) -> "Validation":
        tests = {}
        for test in fields(cls):
            tables = [getattr(part, test.name) for part in parts]
            tests[test.name] = CrossValidationErrors.join([CrossValidationErrors.none(), *tables])
        return cls(**tests)
