"""A rover's positions, with all that a report says about them."""

from dataclasses import dataclass, field

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints, Texts


@dataclass
class Track(Columns):
    """Positions of the marker, which lies the antenna's height below the antenna. The rows are in order of time."""

    #: GPS seconds.
    time: Floats
    #: Earth-fixed, shape (rows, 3).
    position: Floats
    #: East, north and up in m², shape (rows, 3, 3). It includes the error of the base and of the frame.
    covariance: Floats
    #: Whether the position rests on fixed integers.
    fixed: Bools
    satellites: Ints

    @classmethod
    def none(cls) -> "Track":
        return cls(
            time=np.zeros(0),
            position=np.zeros((0, 3)),
            covariance=np.zeros((0, 3, 3)),
            fixed=np.zeros(0, bool),
            satellites=np.zeros(0, int),
        )

    @property
    def sigma_m(self) -> Floats:
        """The sigmas east, north and up, shape (rows, 3)."""
        return np.sqrt(np.einsum("nii->ni", self.covariance))


@dataclass
class Occupations(Columns):
    """The times in which the rover stood still."""

    #: The marker's name in the file, or else a number.
    name: Texts
    start: Floats
    end: Floats

    @classmethod
    def none(cls) -> "Occupations":
        return cls(np.zeros(0, str), np.zeros(0), np.zeros(0))


@dataclass
class Base:
    """A station that the rover was differenced against."""

    name: str
    #: Its marker, Earth-fixed, in the frame of the positions.
    position: Floats
    #: The median distance of the rover.
    distance_km: float


@dataclass
class Positions:
    """The answer for one rover's file."""

    rover: str
    #: What it was positioned against: `network` for a run or a record, one `base`, or `alone` with only the orbits.
    method: str
    #: How it was found, or was said, to move: `static`, `stop-and-go`, `kinematic` or `each-epoch`.
    motion: str
    #: Every solved epoch. A static rover has the same position at all of them.
    track: Track
    #: A row for each of the `occupations`, at its middle time. A static rover has one, and a kinematic one has none.
    points: Track
    occupations: Occupations
    #: How many epochs the file has, solved or not.
    epochs: int

    #: The frame, as the orbits name it (`IGS20`, `IGb14`), or `WGS84` for broadcast orbits. Where the positions follow
    #: coordinates that the user gave, it is the option `given_crs`, or else `given`.
    frame: str
    #: The part of every sigma that is the error of the base and of the frame: east, north and up.
    reference_sigma_m: Floats
    bases: list[Base]

    antenna: str
    antenna_height_m: float
    #: The satellite systems that were used, by name.
    systems: list[str]
    #: The largest chance, by the model, that an accepted set of integers is wrong.
    failure_rate: float
    simulated: bool
    #: Whole sentences on what to doubt, each with its remedy.
    doubts: list[str] = field(default_factory=list)
