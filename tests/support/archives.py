"""A server on 127.0.0.1 with the archives' layouts and faults, and simulated files to fill it."""

import gzip
import io
import threading
import zipfile
from datetime import date, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from engine.formats.document import SIMULATED
from engine.geodesy.time import from_calendar
from engine.simulation.atmosphere import Turbulent
from engine.simulation.network import place_of, scattered
from tests.support.simulated import files_in, small_files, varied, write

#: The day of the small simulated network, and where its products would be.
DAY = date(2024, 4, 13)
CODE = "/www.aiub.unibe.ch/download/CODE_MGEX/CODE/2024/COD0MGXFIN_20241040000_01D_"
FINAL = CODE + "05M_ORB.SP3.gz"
RAPID = "/isdc-data.gfz.de/gnss/products/rapid/w2309/GFZ0OPSRAP_20241040000_01D_05M_ORB.SP3.gz"
BROADCAST = "/igs.bkg.bund.de/root_ftp/IGS/BRDC/2024/104/BRDC00WRD_R_20241040000_01D_MN.rnx.gz"
ANTEX = "/files.igs.org/pub/station/general/igs20.atx"
NGL_LIST = "/geodesy.unr.edu/NGLStationPages/DataHoldings.txt"
SIGN_IN_PAGE = b"<!DOCTYPE html>\n<html><body>Please sign in</body></html>"


class Archive:
    """`files` has the answer by path: bytes, a status, a function of the request, or a list with one for each try."""

    def __init__(self, tls=None):
        self.files = {}
        #: The answer for every other path.
        self.otherwise = 404
        self.asked = []
        self.logins = []
        self.closing = threading.Event()
        archive = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                archive.asked.append(self.path)
                archive.logins.append(self.headers.get("Authorization"))
                reply = archive.files.get(self.path.split("?")[0], archive.otherwise)
                if isinstance(reply, list):
                    reply = reply.pop(0) if len(reply) > 1 else reply[0]
                if callable(reply):
                    reply(self)
                elif isinstance(reply, int):
                    self.answer(reply)
                else:
                    self.answer(200, reply)

            def answer(self, status, body=b"", **headers):
                self.send_response(status)
                for name, value in ({"Content_Length": len(body)} | headers).items():
                    if value is not None:
                        self.send_header(name.replace("_", "-"), value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a client that hangs up is part of the tests
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def silent(self, request):
        self.closing.wait()


def cut(data):
    return lambda request: request.answer(200, data[: len(data) // 2], Content_Length=len(data))


def redirect(location, **headers):
    return lambda request: request.answer(302, Location=location, **headers)


def packed(data):
    return gzip.compress(data, compresslevel=1, mtime=0)


def orbits(comment):
    """The small network's orbits, told apart by a line of their header."""
    return packed(small_files()["orbits.sp3"].replace(b"/*\n", f"/* {comment}\n".encode(), 1))


def observations():
    return small_files(without=(".sp3", "broadcast.rnx", ".atx"))


@cache
def simulated_on(day):
    """The files of two simulated stations for that day: the observations by name, and all the files by name."""
    start = from_calendar(day.year, day.month, day.day, 10)
    files = files_in(write(varied(stations=scattered(2, seed=1), start=start, hours=1.1, interval_s=60.0)))
    return {name: data for name, data in files.items() if b"OBSERVATION DATA" in data[:80]}, files


def products():
    return {FINAL: orbits("PCV:IGS20_2309"), ANTEX: small_files()["antennas.atx"]}


@cache
def terrain_tile(height_m=450):
    return packed(np.full((1201, 1201), height_m, ">i2").tobytes())


@cache
def ngl(stations=9, days=3):
    """NGL's list and yearly zips, with hourly simulated delays from `DAY` on, about 49° N, 11° E."""
    positions = scattered(stations, seed=2)
    start = from_calendar(DAY.year, DAY.month, DAY.day)
    random = np.random.default_rng(0)
    air = Turbulent(random, np.mean(list(positions.values()), axis=0), start)

    files = {}
    rows = ["Sta  Lat(deg)   Long(deg) Hgt(m)  X(m) Y(m) Z(m) Dtbeg      Dtend      Dtmod      NumSol StaOrigName"]
    for name, position in positions.items():
        latitude, longitude, height = place_of(position)
        xyz = " ".join(f"{value:12.3f}" for value in position)
        rows.append(f"{name} {latitude:8.4f} {longitude:10.4f} {height:8.3f} {xyz} 2010-01-01 2025-01-01 2025-01-09 99")

        year = io.BytesIO()
        with zipfile.ZipFile(year, "w") as members:
            for number in range(days):
                day = DAY + timedelta(days=number)
                seconds = 3600 * np.arange(24)
                total_m = np.add(*air.zenith(position, start + 86_400 * number + seconds))
                total_mm = 1000 * total_m + random.normal(0, 1, len(seconds))
                members.writestr(f"{name}.{day:%Y.%j}.trop.gz", packed(_tro(name, xyz, day, seconds, total_mm)))
        files[f"/geodesy.unr.edu/gps_timeseries/IGS20/trop/{name}/{name}.2024.trop.zip"] = year.getvalue()

    rows.append("GONE  49.0000    11.0000  400.000 1 2 3 2001-01-01 2005-01-01 2025-01-09 99")
    rows.append("AWAY  39.5728   240.2001 1503.649 1 2 3 2001-01-01 2025-01-01 2025-01-09 99")
    return files | {NGL_LIST: "\n".join(rows).encode()}


def _tro(name, xyz, day, seconds, total_mm):
    lines = [
        f"%=TRO 0.01 SIM {day:%y:%j}:00000 SIM {day:%y:%j}:00000 {day:%y:%j}:86100 P {name}",
        f"* {SIMULATED}",
        "+TROP/DESCRIPTION",
        " SOLUTION_FIELDS_1             TROTOT STDDEV",
        "-TROP/DESCRIPTION",
        "+TROP/STA_COORDINATES",
        f" {name}  A    1 P {xyz} IGS20  SIM",
        "-TROP/STA_COORDINATES",
        "+TROP/SOLUTION",
        "*SITE ___EPOCH____ TROTOT STDDEV",
        *(f" {name} {day:%y:%j}:{second:05d} {mm:.1f} 1.0" for second, mm in zip(seconds, total_mm, strict=True)),
        "-TROP/SOLUTION",
        "%=ENDTRO",
    ]
    return "\n".join([*lines, ""]).encode()
