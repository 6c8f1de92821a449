"""The array file: tagged types, older formats, and answers that outlive the tuning of the kernels."""

import io
import json
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from engine import Points, Result
from engine.core.array_file import Archive, write_archive
from engine.core.errors import InputError
from engine.covariance import terms
from engine.covariance.kernels import Level, Matern
from tests.support.simulated import WHERE, run, small_files, small_result


@dataclass
class Flat:
    size: float


@dataclass
class Gridded:
    size: np.ndarray


@dataclass
class Holder:
    items: list[Flat | Gridded]
    maybe: Gridded | None = None


def stored(document):
    write_archive(buffer := io.BytesIO(), [("document", document)])
    return buffer


def written_by_hand(document, version):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("format.json", json.dumps({"version": version}))
        archive.writestr("document.json", json.dumps(document))
    return Archive(buffer)


def test_a_field_holds_any_member_of_its_union():
    loaded = Archive(stored(Holder([Gridded(np.arange(3)), Flat(2.0)]))).load("document", Holder)
    assert [type(item) for item in loaded.items] == [Gridded, Flat]
    assert loaded.items[0].size.tolist() == [0, 1, 2]


def test_with_no_tag_it_is_the_first_member():
    assert written_by_hand({"items": [{"size": 1.0}]}, 1).load("document", Holder) == Holder([Flat(1.0)])


@pytest.mark.parametrize("item", [{"$type": "Popen", "size": 1}, {"$type": "Flat", "size": 1, "tilt": 2}])
def test_an_unknown_type_or_field_is_refused_and_never_guessed(item):
    with pytest.raises(InputError, match="only a later TropNet knows"):
        written_by_hand({"items": [item]}, 2).load("document", Holder)


def test_an_array_that_is_held_twice_is_stored_once():
    grid = Gridded(np.arange(1000.0))
    buffer = stored(Holder([grid], grid))
    assert sum(name.endswith(".npy") for name in zipfile.ZipFile(buffer).namelist()) == 1
    assert Archive(buffer).load("document", Holder).maybe.size[-1] == 999


def answer(result):
    points = Points.from_degrees(**WHERE, time="2024-04-13T10:20:00Z", azimuth=60, elevation=25)
    delay = result.predict(points)
    return [delay.ztd_m[0], delay.ztd_sigma_m[0], delay.slant_m[0], delay.slant_sigma_m[0]]


def test_tuning_the_kernels_changes_new_runs_and_no_stored_answer(monkeypatch):
    format_1 = Path(__file__).parent / "format-1.npz"
    small_result().save(format_2 := io.BytesIO())
    before = [answer(Result.load(format_1)), answer(small_result())]

    tuned = dict.fromkeys(terms.FIELD_TERMS, Matern(5.0, 1.0, 2.0))
    kernels = replace(terms.KERNELS, terms=terms.KERNELS.terms | tuned, levels=(Level(0.01, 1.0),))
    monkeypatch.setattr(terms, "KERNELS", kernels)

    assert [answer(Result.load(format_1)), answer(Result.load(format_2))] == before
    assert answer(run(small_files())) != pytest.approx(before[1], abs=1e-4)


def test_a_result_of_format_1_saves_in_todays_format_with_the_same_answers():
    old = Result.load(Path(__file__).parent / "format-1.npz")
    old.save(buffer := io.BytesIO())
    assert Archive(buffer).version == 3

    new = Result.load(buffer)
    assert answer(new) == answer(old)
    assert list(new.errors("new_station").by_method) == ["raw", "idw", "zhang1999", "learned"]
    assert (new.errors("new_station").by_method["learned"] == old.errors("new_station").corrected).all()


@pytest.mark.parametrize("number_type", [np.float64, np.float32, np.int16, bool])
def test_an_array_of_runs_is_stored_by_its_runs_and_comes_back_bit_for_bit(number_type):
    random = np.random.default_rng(0)
    values = random.normal(0, 100, 9001).astype(number_type)
    if values.dtype.kind == "f":
        values[:4] = np.nan, 0.0, -0.0, np.inf
    table = np.resize(values.repeat(random.integers(1, 9, len(values))), (4001, 3, 3))

    buffer = stored(Holder([Gridded(table)], Gridded(table.T)))
    loaded = Archive(buffer).load("document", Holder)

    assert zipfile.ZipFile(buffer).getinfo("document/0.npy").file_size < table.nbytes / 3
    assert (loaded.items[0].size.dtype, loaded.items[0].size.shape) == (table.dtype, table.shape)
    assert loaded.items[0].size.tobytes() == table.tobytes()
    assert loaded.maybe.size.tobytes() == table.T.tobytes()
