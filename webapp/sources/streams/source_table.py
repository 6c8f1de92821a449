"""A caster's source table: what it says of each mount point.

The fields of a line STR are those of https://software.rtcm-ntrip.org/wiki/STR. Operators fill them in loosely. SNIP,
which RTK2go runs, sets `nmea` on every real station, some write longitudes from 0 to 360, and 0, 0 is no position.
"""

import math
import re
from dataclasses import dataclass

from webapp.sources.streams.address import MOUNT_POINT

END = b"ENDSOURCETABLE"
#: What a line of a table begins with.
RECORDS = (b"STR;", b"CAS;", b"NET;", END)

_FIELDS = (
    "record",
    "name",
    "identifier",
    "format",
    "details",
    "carrier",
    "systems",
    "network",
    "country",
    "latitude",
    "longitude",
    "nmea",
    "solution",
    "generator",
)
#: A semicolon inside a field is written between quotes.
_QUOTED_SEMICOLON = '";"'
#: A message's number, but not the period in brackets that follows it.
_MESSAGE = re.compile(r"(?<![\d(])[14]\d{3}(?!\d)", re.ASCII)
#: An empty or vague format is given the benefit of the doubt.
_RTCM_3 = re.compile(r"(RTCM)?|(RTCMV?3|(RTCM)?MSM).*")


@dataclass(frozen=True)
class Mount:
    """One line STR of a source table."""

    name: str
    format: str
    #: The messages as the table words them, and the numbers among those.
    details: str
    messages: frozenset[int]
    #: Whether it is said to have the phases of only one frequency.
    is_single_frequency: bool
    #: How many satellite systems it lists.
    system_count: int
    #: Latitude and longitude in degrees, the longitude within ±180. None if the table gives no usable position.
    position: tuple[float, float] | None
    #: Whether the caster asks the client for its position (`nmea`). Many that ask send without it.
    asks_for_position: bool
    #: Whether it is computed from a network (`solution`), as a virtual station is.
    is_computed: bool
    #: The receiver or the program that makes it.
    generator: str

    @property
    def is_rtcm_3(self) -> bool:
        return bool(_RTCM_3.fullmatch(re.sub(r"[\s_-]", "", self.format.upper())))

    @property
    def has_valid_name(self) -> bool:
        return bool(MOUNT_POINT.fullmatch(self.name))

    @property
    def is_station(self) -> bool:
        """Whether it may be a real receiver's stream that TropNet can ask for and read."""
        return self.is_rtcm_3 and self.has_valid_name and not self.is_computed


@dataclass(frozen=True)
class SourceTable:
    #: Each mount point once, in the table's order.
    mounts: tuple[Mount, ...]
    #: Whether its closing line came.
    is_whole: bool

    @classmethod
    def parse(cls, data: bytes) -> "SourceTable":
        """Read a table. Lines that are not understood are passed over."""
        is_whole = END in data
        lines = data.splitlines()
        if not is_whole and not data.endswith((b"\r", b"\n")):
            lines = lines[:-1]  # a line that is cut short may have lost its `solution`

        mounts: dict[str, Mount] = {}
        for line in lines:
            if line.lstrip().startswith(b"STR;"):
                mount = _mount(line.decode(errors="replace"))
                mounts.setdefault(mount.name, mount)
        return cls(tuple(mounts.values()), is_whole)

    def find(self, name: str) -> Mount | None:
        return next((mount for mount in self.mounts if mount.name == name), None)


def _mount(line: str) -> Mount:
    values = [value.strip() for value in line.replace(_QUOTED_SEMICOLON, ",").split(";")]
    fields = dict.fromkeys(_FIELDS, "") | dict(zip(_FIELDS, values, strict=False))
    return Mount(
        name=fields["name"],
        format=fields["format"],
        details=fields["details"],
        messages=frozenset(map(int, _MESSAGE.findall(fields["details"]))),
        is_single_frequency=fields["carrier"] == "1",
        system_count=len(set(re.findall(r"[A-Z]+", fields["systems"].upper()))),
        position=_position(fields["latitude"], fields["longitude"]),
        asks_for_position=fields["nmea"] == "1",
        is_computed=fields["solution"] == "1",
        generator=fields["generator"],
    )


def _position(latitude_text: str, longitude_text: str) -> tuple[float, float] | None:
    try:
        latitude = float(latitude_text.replace(",", "."))
        longitude = float(longitude_text.replace(",", "."))
    except ValueError:
        return None

    is_on_earth = abs(latitude) <= 90 and abs(longitude) <= 360
    if not is_on_earth or latitude == longitude == 0:
        return None

    # The rounding undoes the error of the subtraction, which would put a station on a box's edge outside it.
    return latitude, round(math.remainder(longitude, 360), 9)
