"""What to doubt in a rover's positions, in sentences with their remedies."""

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError, percent
from engine.gnss.observations import Observations, Setup
from engine.gnss.orbits import PreciseOrbits
from engine.positioning.receiver import Models
from engine.positioning.solution import Positions
from engine.positioning.track import Leg

#: A smaller share of epochs that are float, unsolved or stray is not worth a word.
_NOTABLE_SHARE = 0.02
#: Above this elevation, a phase under a clear sky has a fraction of this noise.
_HIGH = np.radians(25.0)
_NOISY_PHASE_M = 0.005
#: National frames lie up to this far from the orbits'. Given coordinates that are further off are suspect, and ones
#: that are beyond the second limit are of another place.
_FRAMES_APART_M = 2.5
_OTHER_PLACE_M = 100.0


def of_rover(
    positions: Positions, observations: Observations, leg: Leg, models: Models, stray_epochs: int
) -> list[str]:
    sentences = []
    track = positions.track
    setup = observations.setups[0]

    if positions.method == "alone":
        sentences.append(
            "Point positioning fixes no integers, and takes hours to reach centimetres. Add a base's file for better."
        )
        if not isinstance(models.orbits, PreciseOrbits):
            sentences.append("Broadcast orbits leave it a metre or more off. Add an SP3 file and its clocks.")
    elif not track.fixed.any():
        sentences.append(
            "No position is fixed, so go by the sigmas. A longer occupation, a clearer sky or a nearer base would help."
        )
    elif (float_share := 1 - track.fixed.mean()) > _NOTABLE_SHARE:
        sentences.append(
            f"{percent(float_share)} of the epochs are float. Their sigmas are larger, and less sure where signals "
            "are reflected."
        )

    is_noisy = leg.rays.phase_sigma_m[:, 0] > _NOISY_PHASE_M
    if is_noisy[leg.rays.elevation > _HIGH].sum() > (leg.rays.elevation > _HIGH).sum() / 2:
        sentences.append(
            "Most signals are weak or broken, even high in the sky. At such a site reflections can put a position "
            "many sigmas off, above all a float one. Check it by a second occupation, some hours later."
        )

    unsolved = positions.epochs - len(track)
    if unsolved > _NOTABLE_SHARE * positions.epochs:
        sentences.append(
            f"{unsolved:,} of the file's {positions.epochs:,} epochs have no position: they have too few satellites, "
            "or lie where there is no base or no orbit."
        )
    if stray_epochs > _NOTABLE_SHARE * len(track):
        sentences.append(
            f"{stray_epochs:,} epochs lie away from the point that they belong to, and were left out of it. "
            "See the track with the mode kinematic."
        )
    if leg.rays.carriers == 1:
        sentences.append(
            "Only one carrier could be used, so the ionosphere is not measured. Keep within 10 km of a base."
        )

    if not models.patterns.is_calibrated(setup):
        sentences.append(uncalibrated(positions.rover, setup, models))
    elif fallback := models.antennas.receiver(setup.antenna, setup.serial).fallback:
        sentences.append(f"{positions.rover}: {fallback}.")
    if len(positions.points) and not any(other.eccentricity[2] for other in observations.setups):
        sentences.append(
            "The antenna's height is zero, so the positions are of the antenna itself. If it stood on a pole or a "
            "tripod, give its height."
        )
    if positions.antenna_height_m < 0:
        sentences.append(
            f"The antenna's height is {positions.antenna_height_m:g} m, which puts the antenna below the marker. If it "
            "stood on a pole or a tripod, give the height as a positive number."
        )
    return sentences


def not_its_own_base(name: str) -> str:
    return f"{name} was not used as a base, since its observations are the rover's own."


def of_rover_in_run(name: str, is_base: bool) -> str:
    """Warn that a station of the run has the rover's own observations."""
    if is_base:
        return (
            f"The base {name} and the rover are the same data, so the position only repeats the run's coordinates of "
            f"{name}, and its sigmas test nothing. Choose another base."
        )
    return (
        f"{not_its_own_base(name)} They are still part of the network's atmosphere, so this is no independent test. "
        f"For one, run the dataset without {name}."
    )


def uncalibrated(name: str, setup: Setup, models: Models) -> str:
    remedy = "Add an ANTEX file that has it, or correct its name." if setup.antenna else "Give its IGS name."
    return (
        f"{name}: {models.antennas.receiver(setup.antenna, setup.serial).fallback}. The heights may be off by up to a "
        f"decimetre, which their sigmas allow for. {remedy}"
    )


def base_without_coordinates(name: str, sigma_m: Floats) -> str:
    east, north, up = sigma_m
    return (
        f"{name} has no coordinates, so it was positioned alone, to {np.hypot(east, north):.2f} m horizontally and "
        f"{up:.2f} m in height. All positions share that error. Give the base's coordinates to remove it."
    )


def of_given_base(name: str, offset_m: Floats, sigma_m: Floats) -> list[str]:
    """Check a base's given coordinates against its observations. `offset_m` is east, north and up."""
    distance_m = np.linalg.norm(offset_m)
    if distance_m > _OTHER_PLACE_M:
        raise InputError(
            f"The coordinates given for {name} are {distance_m:,.0f} m from where its observations put it.",
            "Check their order and signs, and that they are this station's.",
        )
    if (abs(offset_m) <= _FRAMES_APART_M + 3 * sigma_m).all():
        return []

    east, north, up = offset_m
    return [
        f"The coordinates given for {name} lie {np.hypot(east, north):.1f} m beside and {abs(up):.1f} m "
        f"{'above' if up > 0 else 'below'} where its observations put it, and all positions follow them. Check them, "
        "and that the height is above the ellipsoid."
    ]
