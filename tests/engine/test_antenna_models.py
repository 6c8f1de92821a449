"""The antenna model that orbits were made with, and the calibrations that are then chosen."""

from datetime import date
from unittest import mock

import numpy as np
import pytest

from engine.geodesy.time import from_calendar
from engine.gnss.antenna_models import mismatch, model_of_orbits, models_of_files
from engine.gnss.antennas import Antennas
from engine.gnss.calibrations import Antenna
from engine.pipeline import solve
from engine.pipeline.options import Options
from engine.pipeline.sessions import GnssData
from tests.support.archives import simulated_on
from tests.support.simulated import gather

MULTI_GNSS = "#dP2021  9 22  0  0  0.00000000     289 d+D   IGb14 FIT AIUB\n/* MGEX orbits and clocks\n"


def entry(file, serial="G01", since=0.0, release=""):
    name = "BLOCK IIF" if serial else "TRM57971.00     NONE"
    return Antenna(name, serial, (since, np.inf), f"{release:<60}SINEX CODE\n", file, 1)


@pytest.mark.parametrize(
    ("name", "header", "day", "model"),
    [
        ("renamed.sp3", MULTI_GNSS + "/* PCV:IGS14 ", date(2021, 5, 1), "M14"),
        ("renamed.sp3", MULTI_GNSS + "/* PCV:IGS14 ", date(2021, 5, 2), "M20"),
        ("folder/COM21560.EPH", "", date(2021, 5, 2), "M20"),
        ("COD0MGXFIN_20223310000_01D_05M_ORB.SP3", "/* PCV:IGS20 ", date(2022, 11, 27), "igs20"),
        ("COM18000.EPH", "/* PCV:IGS08_1798 ", date(2014, 7, 6), "igs08"),
        ("COD21560.EPH", MULTI_GNSS.replace("MGEX", "Final") + "/* PCV:IGS14 ", date(2021, 5, 2), "igs14"),
        ("other.sp3", "/* no model", date(2021, 5, 2), ""),
    ],
)
def test_the_model_follows_from_the_product_and_its_day(name, header, day, model):
    assert model_of_orbits(name, header, day) == model


def test_the_orbits_model_goes_before_a_newer_file_which_fills_its_gaps():
    older = [entry("M14.ATX", release="IGS14_2100"), entry("M14.ATX", "G02"), entry("M14.ATX", "")]
    newer = [entry("new.atx", serial, release="IGS20_2400") for serial in ("G01", "G02", "G03", "")]
    newer.append(entry("new.atx", "G02", since=1e9, release="IGS20_2400"))

    antennas = Antennas(older + newer, "M14")
    files = [antennas.satellite(name, 2e9).file for name in ("G01", "G02", "G03")]
    assert files == ["M14.ATX", "new.atx", "new.atx"]
    assert antennas.receiver("TRM57971.00").antenna.file == "M14.ATX"
    assert antennas.for_model("igs20").satellite("G01", 2e9).file == "new.atx"


def test_only_a_model_that_is_known_to_be_another_is_warned_of():
    models = models_of_files([entry("a.atx", release="IGS20_2400"), entry("own.atx", "")])
    assert "made with igs14.atx, but a.atx holds the antenna model igs20" in mismatch("igs14", models)
    assert [mismatch("igs20", models), mismatch("", models), mismatch("M20", models | {"b.atx": ""})] == [""] * 3


@pytest.mark.long
def test_each_session_of_one_set_of_inputs_is_solved_with_its_own_model():
    files = {}
    for day, model in ((date(2021, 5, 1), "M14"), (date(2021, 5, 2), "M20")):
        observations, simulated = simulated_on(day)
        files |= {f"{day}/{name}": data for name, data in observations.items()}
        files[f"COD0MGXFIN_{day:%Y%j}0000_01D_05M_ORB.SP3"] = simulated["orbits.sp3"]
        files[f"{model}.ATX"] = simulated["antennas.atx"].replace(b"END OF HEADER", f"END OF HEADER {model}".encode())
    inputs = gather(files)

    used = []
    with mock.patch.object(solve, "prepare", wraps=solve.prepare) as prepare:
        for day in (1, 2):
            session = from_calendar(2021, 5, day, 10), from_calendar(2021, 5, day, 12)
            solve.solve_session(GnssData.of(inputs), session, inputs.model(), Options())
            used.append(prepare.call_args.args[2].satellite("G01", session[0]).file)
    assert used == ["M14.ATX", "M20.ATX"]
