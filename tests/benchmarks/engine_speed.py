"""The engine beside its peers, and beside itself at a tenth of the size. Each function yields rows of the table."""

import gzip
import subprocess
import sys
import tempfile
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import georinex
import hatanaka
import numpy as np
import sidereon
from pykrige.ok import OrdinaryKriging

from engine.covariance.data import CollocationData
from engine.formats.identify import read_upload
from engine.geodesy.frames import to_geodetic
from engine.pipeline.maps import Grid, Map
from engine.pipeline.result import Result
from engine.prediction.patches import Patches
from engine.simulation.network import scattered
from engine.validation.cross_validation import score_constant
from tests.benchmarks.measuring import (
    CACHE,
    Cost,
    beside_release,
    command_cost,
    cost,
    cost_rows,
    daily,
    fastest,
    process_cost,
    row,
    simulated,
)
from tests.support import real, rinex
from tests.support.simulated import zenith_table

#: RTKLIB is given GPS, GLONASS and Galileo, which are all the systems that sao-paulo's receivers track. Its second
#: carrier of Galileo is E5b, which SPBP and SPS1 lack, so it does less than TropNet at those two.
_RTKLIB = """pos1-soltype=combined
pos1-frequency=l1+l2
pos1-elmask=7
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztdgrad
pos1-sateph=precise
pos1-tidecorr=on
pos1-navsys=13
pos1-posopt1=on
pos1-posopt2=on
pos1-posopt3=on
ant1-anttype=*
ant2-anttype=*
ant2-postype=rinexhead
"""
#: Even with precise orbits, RTKLIB uses only the satellites that have a broadcast ephemeris.
_NAVIGATION = ("poli0071.23n", "poli0071.23g", "poli0071.23l")


@cache
def _galileo_in_rinex_3(path):
    """Convert a station's Galileo ephemerides, which RTKLIB refuses in RINEX 2. Only the first try pays for this."""
    with zipfile.ZipFile(path) as archive:
        _, body = archive.read(f"{path.stem}.23l").decode().split("END OF HEADER")

    lines = [
        f"{'     3.04           N: GNSS NAV DATA    E: GALILEO':<60}RINEX VERSION / TYPE",
        f"{'':<60}END OF HEADER",
    ]
    for line in body.splitlines()[1:]:
        if line[:2].strip():
            number, year, *rest = (round(float(field)) for field in line[:22].split())
            lines.append(f"E{number:02d} {2000 + year} {' '.join(f'{field:02d}' for field in rest)}{line[22:]}")
        else:
            lines.append(f" {line}")
    return "\n".join(lines) + "\n"


def _rtklib(folder):
    """Unpack, then four point positionings and three baselines, two at a time."""
    source = real.data("networks", "sao-paulo")

    def unpack(path):
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                (folder / f"{path.stem}.23o").write_bytes(hatanaka.decompress(archive.read(f"{path.stem}.23d")))
                if path.stem == "poli0071":
                    archive.extractall(folder, ["poli0071.23n", "poli0071.23g"])
                    (folder / "poli0071.23l").write_text(_galileo_in_rinex_3(path))
        elif "SP3" in path.name:
            raw = path.read_bytes()
            (folder / f"{path.name[:18]}.sp3").write_bytes(
                subprocess.run(["gzip", "-dc"], input=raw, capture_output=True).stdout
            )

    def solve(names):
        mode, options = "ppp-static" if len(names) == 1 else "static", folder / f"{'-'.join(names)}.conf"
        options.write_text(
            f"{_RTKLIB}pos1-posmode={mode}\nfile-satantfile={folder}/a.atx\nfile-rcvantfile={folder}/a.atx\n"
        )
        files = [
            *(folder / f"{name}0071.23o" for name in names),
            *(folder / name for name in _NAVIGATION),
            *sorted(folder.glob("*.sp3")),
        ]
        output = subprocess.run(
            [real.program("rnx2rtkp"), "-k", options, "-ti", "30", *files], capture_output=True, check=True
        ).stdout
        satellite_counts = [int(line.split()[6]) for line in output.splitlines() if not line.startswith(b"%")]
        assert len(satellite_counts) > 2000
        assert np.median(satellite_counts) > 12  # more than GPS alone gives

    (folder / "a.atx").write_bytes(gzip.decompress(real.data("antennas", "igs-mixed.atx.gz").read_bytes()))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(unpack, source.iterdir()))
        list(
            pool.map(
                solve,
                [
                    *((name, "poli") for name in ("spbp", "spc1", "sps1")),
                    *((name,) for name in ("poli", "spbp", "spc1", "sps1")),
                ],
            )
        )


def sao_paulo():
    with tempfile.TemporaryDirectory() as folder:
        theirs = fastest(lambda: _rtklib(Path(folder)), 2)
    words = ("process", *real.paths("sao-paulo"))
    work = "sao-paulo, all systems, files to stored result"
    yield row(work, command_cost(*words, times=3).seconds, "s", "RTKLIB", theirs)
    yield from beside_release(work, *words, times=3)


def hundred_receivers():
    yield from beside_release("100 simulated receivers, 24 h", "process", simulated(100, 24))


def reading():
    text = hatanaka.decompress(
        real.paths("esbjerg")[0].joinpath("ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz").read_bytes()
    )
    ours = fastest(lambda: list(read_upload("a", text)), 5)
    theirs = fastest(lambda: sidereon.parse_rinex_obs(text.decode()), 5)
    yield row("reading esbjerg's day", ours, "s", "sidereon", theirs)
    header, epochs = rinex.split(text.decode())
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        (short := Path(folder) / "hour.rnx").write_text("".join([header, *epochs[:120]]))
        ours = fastest(lambda: list(read_upload("a", short.read_bytes())))
        theirs = fastest(lambda: georinex.load(short, use={"G", "E"}), 1)
    yield row("reading its first hour", ours, "s", "georinex", theirs)


_READ = "import sys; from engine.formats.identify import read_files; read_files(*sys.argv[1:])"


def reading_growth():
    """Less the cost of starting Python."""
    empty = min(cost(sys.executable, "-c", _READ) for _ in range(3))
    for name, small, large in (("10 days at 30 s", (24,), (240,)), ("a day at 1 Hz, thinned", (2.4, 1.0), (24, 1.0))):
        files = (next(simulated(1, *size).glob("*MO.rnx")) for size in (small, large))
        tenth, whole = (
            Cost(
                fastest(lambda f=f: list(read_upload("a", f.read_bytes()))),
                cost(sys.executable, "-c", _READ, f).megabytes - empty.megabytes,
            )
            for f in files
        )
        yield from cost_rows(f"reading {name}", whole, "a tenth of it", tenth)


def kriging():
    """Both sides start from a known covariance, and factorise anew."""
    result = real.result("western-us")
    result.save(stored := CACHE / "western-us.npz")
    grid = Grid.over(result, 200, bounds=(-124, -112.89, 33.2, 42))
    now = result.series[result.series.time == result.middle]
    latitude, longitude = np.degrees(to_geodetic(now.position)[:2])
    east, narrow = longitude * np.cos(np.radians(38)), np.cos(np.radians(38))

    def krige(rows, style, x, y):
        parameters = {"psill": 6e-4, "range": 8.0, "nugget": 5e-5}
        return OrdinaryKriging(east[rows], latitude[rows], now.residual_m[rows], "exponential", parameters).execute(
            style, x, y
        )

    ours = fastest(lambda: Map.of(Result.load(stored), grid, result.middle))
    theirs = fastest(lambda: krige(slice(None), "grid", grid.longitude * narrow, grid.latitude), 2)
    size = " x ".join(map(str, grid.height.shape))
    yield row(f"a {size} map with sigma, {len(now):,} stations", ours, "s", "PyKrige", theirs)

    zenith = result.field_at(result.middle).zenith
    evidence = CollocationData(zenith.data.sites, zenith.data.delays[zenith.data.delays.time == result.middle])
    patches = [Patches(zenith.patches.centres_km[[k]], [members]) for k, members in enumerate(zenith.patches.members)]
    ours = fastest(
        lambda: [
            score_constant(evidence, patch, schedule.at(result.middle), 1.0, 1)
            for patch, schedule in zip(patches, zenith.schedules, strict=True)
        ]
    )
    sample = fastest(
        lambda: [krige(np.arange(len(now)) != k, "points", east[[k]], latitude[[k]]) for k in range(10)], 2
    )
    theirs = sample * len(now) / 10
    yield row("their leave-one-out at one epoch", ours, "s", "PyKrige, extrapolated", theirs)


def _growth(name, small, large, about):
    return cost_rows(name, process_cost(large), about, process_cost(small, times=2))


def stations():
    yield from _growth("100 simulated receivers, 24 h", simulated(10, 24), simulated(100, 24), "10 receivers")


def days():
    yield from _growth("10 days of 4 simulated stations", daily(simulated(4, 24)), daily(simulated(4, 240)), "1 day")


def _field_table(stations, hours=24):
    path = CACHE / f"{stations}-{hours}.csv"
    if not path.exists():
        path.write_text(zenith_table(scattered(stations, spacing_km=25), hours)[0])
    return path


def field():
    yield from _growth(
        "5,000 simulated zenith stations, 24 epochs", _field_table(500), _field_table(5000), "500 stations"
    )


def last_release():
    yield from beside_release("40 simulated receivers, 24 h", "process", simulated(40, 24))
    yield from beside_release("5,000 simulated zenith stations, 24 epochs", "process", _field_table(5000))
    yield from beside_release("reading 1.7 million simulated zenith rows", "identify", _field_table(1000, 1700))


_PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], comment='#', parse_dates={})"


def table():
    """Each as a program of its own. pandas checks nothing, and spends most of its time on the dates."""
    path = _field_table(1000, 1700)
    ours, with_dates, without_dates = (
        min(cost(sys.executable, "-c", code, path) for _ in range(3))
        for code in (_READ, _PANDAS.format(["time"]), _PANDAS.format(False))
    )
    yield from cost_rows("reading 1.7 million simulated zenith rows", ours, "pandas", with_dates)
    yield from cost_rows("the same, with pandas leaving times as text", ours, "pandas", without_dates)
