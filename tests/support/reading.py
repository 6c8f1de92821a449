"""Read one file, and compare what two files hold."""

from dataclasses import fields, is_dataclass

import numpy as np

from engine.formats.identify import read_upload
from tests.support.simulated import as_bytes


def readings(data, name="file", limits=None, **hints):
    return list(read_upload(name, as_bytes(data), {"": hints}, limits))


def read(data, name="file", **hints):
    (reading,) = readings(data, name, **hints)
    assert not reading.error, str(reading.error)
    return reading


def content(data, name="file", **hints):
    return read(data, name, **hints).contents[0]


def refusal(data, name="file", **hints):
    """The message, which must name the file and give a remedy."""
    (reading,) = readings(data, name, **hints)
    assert reading.kind == "refused"
    assert reading.error.file.startswith(name)
    assert reading.error.remedy
    return str(reading.error)


def assert_same(a, b, atol=0.0, but=()):
    if is_dataclass(a):
        for field in fields(a):
            if field.name not in but:
                assert_same(getattr(a, field.name), getattr(b, field.name), atol, but)
    elif isinstance(a, list):
        for pair in zip(a, b, strict=True):
            assert_same(*pair, atol, but)
    elif np.asarray(a).dtype.kind == "f":
        np.testing.assert_allclose(a, b, rtol=0, atol=atol)
    else:
        np.testing.assert_array_equal(a, b)


def samples(observations):
    """Every whole sample, by time and satellite."""
    return {
        (round(observations.times[row], 4), observations.satellites[column]): (
            *observations.phase_cycles[row, column],
            *observations.code_m[row, column],
            observations.lost_lock[row, column],
        )
        for row, column in zip(*np.nonzero(observations.complete), strict=True)
    }
