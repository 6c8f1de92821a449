"""What a user may choose when a rover is positioned. None of it has to be chosen."""

import re
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.core.choices import Choices, option
from engine.core.errors import InputError, quoted
from engine.geodesy.epsg import system_of
from engine.geodesy.frames import is_near_surface, to_cartesian
from engine.rtk.session import FRAMES

_DECIMAL = r"[0-9]+(?:\.[0-9]*)?"
#: An angle's sign, degrees, and perhaps minutes and seconds.
_ANGLE = rf"([-+]?)({_DECIMAL})(?:\s*[°º](?:\s*({_DECIMAL})\s*['′’](?:\s*({_DECIMAL})\s*(?:[\"″”]|''))?)?)?"
#: Two angles and a height, with the hemispheres' letters after the angles, or before them.
_GEODETIC = [
    re.compile(rf"{angle}[,; ]+{angle}[,; ]+([-+]?{_DECIMAL}) ?m?", re.IGNORECASE)
    for angle in (rf"{_ANGLE}(?: ?([NSEW]))?", rf"([NSEW]) ?{_ANGLE}")
]


@dataclass(frozen=True)
class PositionOptions(Choices):
    mode: str = option(
        "auto",
        "Motion",
        "Auto tells a static point, a stop-and-go survey and a track apart. Each-epoch solves every epoch on its own.",
        choices=("auto", "static", "kinematic", "each-epoch"),
    )
    antenna: str = option("", "Antenna", "Its IGS name, with the radome. By default it is the header's.")
    antenna_height: str = option(
        "",
        "Antenna height (m)",
        "From the marker straight up to the antenna's reference point. By default it is the header's.",
    )
    base: str = option("", "Base", "The station to difference against. By default it is the nearest.")
    base_position: str = option(
        "",
        "Base's coordinates",
        "Without a run: the base's marker as latitude, longitude and ellipsoidal height, such as 41.528442315 N, "
        "2.434318900 E, 86.764 m; or as X, Y and Z.",
    )
    frame: str = option(
        "orbits",
        "Frame of a run",
        "The frame of the orbits, or that of the coordinates that were given for the run's stations.",
        choices=FRAMES,
    )
    given_crs: str = option(
        "", "Frame of given coordinates", "The EPSG code of the frame that the base's or the stations' are in."
    )
    mask_deg: float = option(7.0, "Elevation mask (°)", "Lower satellites are not used.", within=(5, 40))
    failure_rate: float = option(
        0.001,
        "Failure rate",
        "The largest chance, by the model, that integers which are accepted are wrong.",
        within=(1e-6, 0.05),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.antenna_height_m()
        self.base_marker()
        self.given_frame()

    def given_frame(self) -> str:
        """Name the frame of given coordinates: its EPSG code, or `given` if the user has not said."""
        return system_of(self.given_crs).code if self.given_crs else "given"

    def antenna_height_m(self) -> float | None:
        """Read the antenna's height; None if the header's is to be used."""
        if not self.antenna_height:
            return None

        numbers = _numbers(self.antenna_height.removesuffix("m"))
        if len(numbers) != 1 or not abs(numbers[0]) <= 100:
            raise InputError(
                f"The antenna's height cannot be {quoted(self.antenna_height)}.",
                "Give metres with a decimal point, such as 1.85, and no more than 100.",
            )
        return float(numbers[0])

    def base_marker(self) -> Floats | None:
        """Read the base's coordinates as an Earth-fixed position; None if there are none."""
        if not self.base_position:
            return None

        numbers = _numbers(re.sub(r"(?<=[0-9]) ?m\b", "", self.base_position))
        if not len(numbers):
            numbers = _geodetic(self.base_position)
        if len(numbers) == 3:
            latitude, longitude, height = numbers
            is_geodetic = abs(latitude) <= 90 and abs(longitude) <= 360
            marker = to_cartesian(np.radians(latitude), np.radians(longitude), height) if is_geodetic else numbers
            if is_near_surface(marker):
                return marker
        raise InputError(
            f"The base cannot be at {quoted(self.base_position, 80)}.",
            "Give latitude, longitude and ellipsoidal height with decimal points, such as 41.528442315 N, 2.434318900 "
            "E, 86.764 m or -23.5, -46.6, 730; or X, Y and Z in metres.",
        )


def _geodetic(text: str) -> Floats:
    """Read latitude, longitude and height that have hemispheres or degree signs. The result is empty if in doubt."""
    text = " ".join(text.upper().split())
    if found := _GEODETIC[0].fullmatch(text):
        angles = [found.group(5, 1, 2, 3, 4), found.group(10, 6, 7, 8, 9)]
    elif found := _GEODETIC[1].fullmatch(text):
        angles = [found.group(1, 2, 3, 4, 5), found.group(6, 7, 8, 9, 10)]
    else:
        return np.zeros(0)

    # The letters tell which angle is which.
    if angles[0][0] in ("E", "W"):
        angles.reverse()

    degrees = []
    for (letter, sign, *parts), letters, most in zip(angles, ("NS", "EW"), (90, 360), strict=True):
        whole, minutes, seconds = (float(part or 0) for part in parts)
        value = whole + minutes / 60 + seconds / 3600
        if (letter and (sign == "-" or letter not in letters)) or max(minutes, seconds) >= 60 or value > most:
            return np.zeros(0)
        degrees.append(-value if sign == "-" or letter in ("S", "W") else value)
    return np.array([*degrees, float(found[11])])


def _numbers(text: str) -> Floats:
    """Read finite numbers separated by commas or blanks. The result is empty if any is no such number."""
    try:
        numbers = np.array([float(word) for word in text.replace(",", " ").split()])
    except ValueError:
        return np.zeros(0)
    return numbers if np.isfinite(numbers).all() else np.zeros(0)
