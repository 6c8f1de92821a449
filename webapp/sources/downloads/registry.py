"""The archives: those of archives.toml, the administrator's changes to them, and the two single addresses."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date, datetime, time
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from django.conf import settings

from engine.core.errors import InputError, listed, quoted
from webapp.sources.downloads.addresses import SCHEMES, Login, read_netrc, without_secrets

GRADES = ("final", "rapid", "ultra-rapid", "broadcast")
#: For each kind of archive, the files that it must name.
_NEEDED_FILES = {
    "orbits": ("orbits",),
    "antennas": ("antennas",),
    "loading": ("loading",),
    "weather_model": ("grid", "orography"),
    "terrain": ("tile",),
    "zenith": ("stations", "station"),
    "observations": ("stations", "station"),
}
NETWORK_KINDS = ("zenith", "observations")
_GPS_EPOCH = date(1980, 1, 6)
_LAST_DAY_OF_SHORT_NAMES = date(2022, 11, 26)
_FIRST_DAY_OF_LONG_NAMES = date(2022, 11, 27)
#: Earlier releases stored this with each terrain tile. It lacks the sources that the tiles' makers ask to be named.
_SHORT_TERRAIN_CREDIT = "Mapzen Terrain Tiles, from SRTM and other sources"
_SETTING_REMEDY = "An administrator must correct it; see docs/archives.md."

#: What stands for each `{name}` in an address.
Fields = Mapping[str, str]


class Place(NamedTuple):
    """Where one file may be. The address may hold a password, so only `link` is ever shown."""

    name: str
    address: str
    link: str


@dataclass(frozen=True)
class Archive:
    """One product of one provider, and the mirrors that have it."""

    name: str
    kind: str
    title: str
    mirrors: list[str] = field(repr=False)
    #: For each role of a file, such as `clocks`: the names that it may have under a mirror, in order.
    files: dict[str, list[str]] = field(repr=False)
    credit: str = ""
    grade: str = ""
    since: date = _GPS_EPOCH
    until: date = date.max
    #: For orbits that are issued several times a day: by how long a file may start before the day that it serves.
    hours_early: list[int] = field(default_factory=lambda: [0])
    #: For a large weather model: a dataset of more days takes the next one.
    most_days: int = 100_000
    #: The size of one file, or of a day's orbits with their clocks. It serves only to estimate a download.
    typical_mb: float = 1.0
    #: Whether users may see its addresses. A login and a query are never shown.
    show_addresses: bool = True
    #: For antenna files: the models that it has, such as M20. With none named, it has the IGS's.
    models: list[str] = field(default_factory=list)

    @property
    def short_title(self) -> str:
        """The title up to its colon."""
        return self.title.split(":")[0]

    def covers(self, day: date) -> bool:
        return self.since <= day <= self.until

    def places(self, role: str, values: Fields) -> list[Place]:
        """List where a file may be: each name at the first mirror, then at the next.

        A name that is a whole address needs no mirror.
        """
        places: dict[str, Place] = {}
        for mirror in self.mirrors:
            for template in self.files.get(role, []):
                path = template.format_map(values)
                if "://" in path:
                    address = path
                elif mirror.endswith("/") and "{name}" not in mirror:
                    address = mirror.format_map(values) + path
                else:
                    address = mirror.format_map({**values, "name": path})

                name = path.split("?")[0].rstrip("/").rsplit("/", 1)[-1]
                link = without_secrets(address) if self.show_addresses else ""
                places.setdefault(address, Place(name, address, link))
        return list(places.values())


@dataclass(frozen=True)
class Registry:
    archives: list[Archive]
    #: For each host that needs a login, the host that asks for it.
    login_hosts: dict[str, str]
    logins: dict[str, Login] = field(repr=False)

    def of_kind(self, *kinds: str) -> list[Archive]:
        return [archive for archive in self.archives if archive.kind in kinds]

    def named(self, name: str) -> Archive | None:
        return next((archive for archive in self.archives if archive.name == name), None)

    def lacks_login(self, address: str) -> bool:
        parts = urlsplit(address)
        host = parts.hostname or ""
        if host not in self.login_hosts or parts.username:
            return False
        return host not in self.logins and self.login_hosts[host] not in self.logins


def time_fields(moment: date | datetime) -> dict[str, str]:
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    week, day_of_week = divmod((moment.date() - _GPS_EPOCH).days, 7)
    return {
        "Y": f"{moment:%Y}",
        "yy": f"{moment:%y}",
        "D": f"{moment:%j}",
        "HH": f"{moment:%H}",
        "T": f"{moment:%Y%j%H}00",
        "YYYYMMDD": f"{moment:%Y%m%d}",
        "W": f"{week:04d}",
        "d": str(day_of_week),
        # These are the fields as TROPNET_ORBIT_URL spells them.
        "year": f"{moment:%Y}",
        "doy": f"{moment:%j}",
        "week": f"{week:04d}",
    }


def station_fields(name: str) -> dict[str, str]:
    return {"ID": name.upper(), "SSSS": name[:4].upper(), "ssss": name[:4].lower()}


def tile_fields(south_deg: int, west_deg: int) -> dict[str, str]:
    band = f"{'S' if south_deg < 0 else 'N'}{abs(south_deg):02d}"
    return {"band": band, "tile": f"{band}{'W' if west_deg < 0 else 'E'}{abs(west_deg):03d}"}


def sample_fields(kind: str, day: date) -> dict[str, str]:
    """All the fields that an archive of this kind may use, with values for which a file should exist."""
    of_kind = {
        "antennas": {"model": "igs20", "edition": "igs20"},
        "terrain": tile_fields(49, 11),
        "zenith": station_fields("WTZR00DEU"),
        "observations": station_fields("WTZR00DEU"),
    }
    return time_fields(day) | of_kind.get(kind, {})


def load(only_single_addresses: bool = False) -> Registry:
    """Load the archives afresh, so that a change needs no restart.

    Raises InputError for a setting that cannot be used.
    """
    tables = _built_in_tables()
    login_hosts = tables.pop("login_hosts")

    if settings.ARCHIVES_FILE:
        changes = _read_changes(Path(settings.ARCHIVES_FILE))
        login_hosts |= changes.pop("login_hosts", {})
        if changes.pop("replace", False):
            tables = {}
        tables = _changed(tables, changes)

    tables = _single_addresses() | ({} if only_single_addresses else tables)
    archives = [_archive(name, table) for name, table in tables.items() if table.pop("enabled", True)]
    return Registry(archives, login_hosts, read_netrc(settings.NETRC_FILE))


def current_credit(stored: str) -> str:
    """Bring the credit that was stored with a download up to date."""
    return _built_in_tables()["terrain-tiles"]["credit"] if stored == _SHORT_TERRAIN_CREDIT else stored


def _built_in_tables() -> dict[str, Any]:
    return tomllib.loads(package_files(__package__).joinpath("archives.toml").read_text("utf-8"))


def _read_changes(path: Path) -> dict[str, Any]:
    try:
        changes = tomllib.loads(path.read_text("utf-8"))
    except OSError as error:
        raise InputError(f"The file of TROPNET_ARCHIVES cannot be read: {error.strerror}.", _SETTING_REMEDY) from None
    except ValueError as error:  # it names the line, and quotes no value
        raise InputError(f"The file of TROPNET_ARCHIVES is not TOML: {error}.", _SETTING_REMEDY) from None

    for name, table in changes.items():
        if name != "replace" and not isinstance(table, dict):
            raise InputError(f"In the file of TROPNET_ARCHIVES, {quoted(name)} is no table.", _SETTING_REMEDY)
    return changes


def _changed(tables: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Apply the administrator's changes.

    New archives go first, and a known one keeps its place and whatever the change does not name.
    """
    result = {name: table for name, table in changes.items() if name not in tables}
    for name, table in tables.items():
        change = changes.get(name, {})
        result[name] = table | change
        if isinstance(change.get("files"), dict):
            result[name]["files"] = table["files"] | change["files"]
    return result


def _single_addresses() -> dict[str, Any]:
    """TROPNET_ORBIT_URL and TROPNET_ANTEX_URL as archives. Any part of them may be a secret."""
    tables: dict[str, Any] = {}
    of_this_site = {"title": "This site's archive", "show_addresses": False}

    if settings.ORBIT_URL:
        for grade, long_code, short_code in (("final", "FIN", "igs"), ("rapid", "RAP", "igr")):
            long_name = f"IGS0OPS{long_code}_{{T}}_01D_15M_ORB.SP3.gz"
            short_name = f"{short_code}{{W}}{{d}}.sp3.Z"
            orbits = of_this_site | {"kind": "orbits", "grade": grade, "mirrors": [settings.ORBIT_URL]}
            tables[f"own-{grade}"] = orbits | {
                "since": _FIRST_DAY_OF_LONG_NAMES,
                "files": {"orbits": [long_name, short_name]},
            }
            tables[f"own-{grade}-short-names"] = orbits | {
                "until": _LAST_DAY_OF_SHORT_NAMES,
                "files": {"orbits": [short_name, long_name]},
            }

    if settings.ANTEX_URL:
        literal = settings.ANTEX_URL.replace("{", "{{").replace("}", "}}")
        tables["own-antennas"] = of_this_site | {
            "kind": "antennas",
            "mirrors": [literal],
            "files": {"antennas": literal},
        }
    return tables


def _archive(name: str, table: dict[str, Any]) -> Archive:
    def refusal(fault: str) -> InputError:
        return InputError(f"The archive {quoted(name)} {fault}.", _SETTING_REMEDY)

    keys = {entry.name for entry in fields(Archive)} - {"name"}
    if unknown := set(table) - keys:
        raise refusal(f"has the unknown key {quoted(min(unknown))}")
    if table.get("kind") not in list(_NEEDED_FILES):
        raise refusal(f"needs one of the kinds {listed(_NEEDED_FILES)}")
    if table["kind"] == "orbits" and table.get("grade") not in GRADES:
        raise refusal(f"needs one of the grades {listed(GRADES)}")

    needed = ("navigation",) if table.get("grade") == "broadcast" else _NEEDED_FILES[table["kind"]]
    files = table.get("files")
    if not (table.get("mirrors") and isinstance(files, dict) and all(files.get(role) for role in needed)):
        raise refusal(f"needs mirrors and {listed(f'files.{role}' for role in needed)}")

    lists = {
        "mirrors": _as_list(table["mirrors"]),
        "models": _as_list(table.get("models", [])),
        "files": {role: _as_list(patterns) for role, patterns in files.items()},
    }
    values: dict[str, Any] = {"title": name} | table | lists
    archive = Archive(name=name, **values)
    if not (type(archive.since) is date and type(archive.until) is date):
        raise refusal("needs dates without quotes, as in since = 2022-11-27")
    numbers = [archive.most_days, archive.typical_mb, *_as_list(archive.hours_early)]
    if not (isinstance(archive.hours_early, list) and all(isinstance(number, int | float) for number in numbers)):
        raise refusal("needs numbers for most_days and typical_mb, and a list of them for hours_early")

    # Python's own messages would quote the address.
    try:
        values = sample_fields(archive.kind, _FIRST_DAY_OF_LONG_NAMES)
        addresses = [urlsplit(place.address) for role in files for place in archive.places(role, values)]
        is_sound = all(parts.scheme in SCHEMES and parts.hostname and parts.port != 0 for parts in addresses)
    except (LookupError, ValueError, AttributeError):
        raise refusal("has an address with an unknown {field} or a bad port") from None
    if not is_sound:
        raise refusal(f"has an address that does not start with one of {listed(f'{s}://' for s in SCHEMES)}")
    return archive


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
