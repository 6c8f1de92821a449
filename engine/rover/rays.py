"""What the rover solver is given: each satellite's phases and codes, observed less modelled, with their errors."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.systems import SYSTEMS, clock_group, frequency_hz

#: In place of the arc of a phase that is missing.
NO_ARC = -1
_L1_WAVELENGTH_M = LIGHT_SPEED / frequency_hz("G", "1")
#: What the columns with an entry for each carrier hold where there is no signal.
_MISSING = {
    "wavelength_m": 1.0,
    "phase_m": np.nan,
    "code_m": np.nan,
    "phase_sigma_m": 1.0,
    "code_sigma_m": 1.0,
    "arc": NO_ARC,
    "fixable": False,
}
_WEAK_SIGMA_M = 1000.0


@dataclass
class RoverRays(Columns):
    """One row for each epoch and satellite, in that order. With a base, the values are the rover's less the base's.

    A column with two axes has an entry for each carrier. A missing phase or code is NaN.
    """

    epoch: Ints
    satellite: Ints
    #: The change of the range with the rover's shift east, north and up; shape (rays, 3).
    by_shift: Floats
    #: The change of the range with one sigma of each zenith delay; shape (rays, delays).
    by_delay_m: Floats

    wavelength_m: Floats
    phase_m: Floats
    code_m: Floats
    phase_sigma_m: Floats
    code_sigma_m: Floats
    #: Phases with the same number share an ambiguity. `fixable` says whether it differs from the others of its system
    #: and carrier by whole cycles.
    arc: Ints
    fixable: Bools

    #: The slow errors along the ray: the ionosphere on L1, and what delays all carriers alike, such as turbulence.
    ionosphere_sigma_m: Floats
    slant_sigma_m: Floats
    #: Rays with the same number share those errors, which fade with time. It is one satellite's pass, or a part of it.
    stretch: Ints
    #: What all carriers share and the next epoch does not, such as the satellite's clock between a base's epochs.
    clock_sigma_m: Floats
    #: Which of a receiver's clocks the ray is on. If it is left out, the satellite's number decides.
    clock_group: Ints = field(default_factory=lambda: np.zeros(0, np.int8), kw_only=True)

    def __post_init__(self) -> None:
        if not self.clock_group.size:
            self.clock_group = clock_group(self.satellite).astype(np.int8)

    @property
    def carriers(self) -> int:
        return self.phase_m.shape[1]

    @property
    def dispersion(self) -> Floats:
        """The factor (f₁/f)², by which the ionosphere on L1 is scaled to each carrier."""
        return (self.wavelength_m / _L1_WAVELENGTH_M) ** 2

    @property
    def clock(self) -> Ints:
        """Number each system's carriers. Each has a different delay in the receiver."""
        return self.clock_group[:, None] * self.carriers + np.arange(self.carriers)

    def less(self, range_m: Floats) -> Self:
        """Take a range, shape (rays,), off all phases and codes."""
        return replace(self, phase_m=self.phase_m - range_m[:, None], code_m=self.code_m - range_m[:, None])

    def shifted(self, shift_m: Floats) -> Self:
        """Model the rays from positions that lie further east, north and up by `shift_m`, shape (epochs, 3)."""
        return self.less(np.vecdot(self.by_shift, shift_m[self.epoch]))

    def weakened(self, rows: Bools) -> Self:
        """Give these rays almost no weight."""
        return replace(self, clock_sigma_m=np.where(rows, _WEAK_SIGMA_M, self.clock_sigma_m))

    def widened(self, carriers: int) -> Self:
        """Add missing carriers, up to this many."""
        more = ((0, 0), (0, carriers - self.carriers))
        padded = {name: np.pad(getattr(self, name), more, constant_values=fill) for name, fill in _MISSING.items()}
        return replace(self, **padded)

    def at_epochs(self, epochs: Ints) -> Self:
        """Keep the rays of these ascending epochs, and number the epochs from zero."""
        rays = self[np.isin(self.epoch, epochs)]
        return replace(rays, epoch=np.searchsorted(epochs, rays.epoch))

    def rows(self, epoch: Ints, satellite: Ints) -> Ints:
        """Find the rows of these rays, or −1."""
        satellites = 100 * len(SYSTEMS)
        keys = np.append(satellites * self.epoch + self.satellite, np.iinfo(int).max)
        wanted = satellites * epoch + satellite
        rows = np.searchsorted(keys, wanted)
        return np.where(keys[rows] == wanted, rows, -1)
