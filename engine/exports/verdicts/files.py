"""Write a stack's verdict into its own file: as a table and a passage in a zip, or as a group in HDF5."""

import csv
import io
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from engine.exports.verdicts.scene import NEAR_KM, RELATIVE, DateVerdict, Verdict

TABLE_NAME = "verdict.csv"
_LINE_LENGTH = 110
_COLUMNS = f"""\
  source             gnss; weather_model (alone, and untested); climatology (nothing reaches the scene); or left_out
  stations_in_scene  the stations with data at that time; stations_near are the further ones within {NEAR_KM:.0f} km
  uncorrected_mm     the expected standard deviation of the delay across the scene, without the correction
  expected_error_mm  the same after it. An interferogram has the root sum of squares of its two dates
  helps              whether correcting will help: likely, possible or unlikely"""


def as_csv(verdict: Verdict) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([DateVerdict._fields, *verdict.dates])
    return text.getvalue()


def as_text(verdict: Mapping[str, Any]) -> str:
    """Lay out what `Verdict.as_dict` gives for a terminal: a line for each date, and then the verdict in words."""
    names = [name for name in DateVerdict._fields if name != "time"]
    rows = [[*names, "pass_utc"]]
    for date in verdict["dates"]:
        cells = date | {"helps": f"{date['helps']}, untested"} if date["source"] == "weather_model" else date
        texts = ["-" if cells[name] is None else str(cells[name]) for name in names]
        time_of_day = date["time"][11:19]
        rows.append([*texts, time_of_day])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([*lines, verdict["in_words"], RELATIVE])


def readme_lines(verdict: Verdict) -> list[str]:
    """Write the verdict in words, its warnings, and the meaning of its table's columns."""
    passages = [verdict.in_words, RELATIVE, *(f"Warning: {warning}" for warning in verdict.warnings)]
    lines = [line for passage in passages for line in textwrap.wrap(passage, _LINE_LENGTH)]
    return [*lines, "", f"{TABLE_NAME} has a row for each date:", *_COLUMNS.splitlines(), ""]


def write_hdf5(verdict: Verdict, file: Any) -> None:
    """Add the group `verdict` to an open h5py file.

    The columns are the group's attributes and not datasets, since MintPy takes every dataset in a file for a layer.
    """
    group = file.create_group("verdict", track_order=True)  # this lifts the limit of 64 kB on an attribute
    group.attrs["in_words"] = verdict.in_words
    group.attrs["warnings"] = " ".join(verdict.warnings)

    for name, column in zip(DateVerdict._fields, zip(*verdict.dates, strict=True), strict=True):
        is_text = any(isinstance(cell, str) for cell in column)
        group.attrs[name] = np.array([cell or "" for cell in column], "S") if is_text else np.array(column, "f4")
