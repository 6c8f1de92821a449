"""Bring Earth-fixed positions into a user's coordinate reference system, at an epoch, and say how well."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from engine.core.arrays import Floats
from engine.core.errors import InputError, listed, quoted
from engine.geodesy import routes
from engine.geodesy.epsg import System, datums, geoid_grids, proj, system_of
from engine.geodesy.frames import to_geodetic
from engine.geodesy.plates import is_stable, plate_at
from engine.geodesy.routes import ETRS89, ITRF2020, MEMBERS, Step
from engine.geodesy.time import decimal_year

#: The frame of positions that follow coordinates which the user gave, and did not name.
GIVEN = "given"
NAME_GIVEN_FRAME = (
    'Name their frame with given_crs, such as ETRF2000: it is --given-crs in the command, and "Frame of given '
    'coordinates" on the page. Or ask for no system and no epoch.'
)
_EPOCHS = (1980, 2100)
#: A transformation that is worse than this is of no use to a survey, and is called rough.
_ROUGH_M = 0.15
#: Epochs that differ by less are the same: no plate moves 2 mm in that time.
_SAME_EPOCH_YEARS = 0.02
#: A projection is still used this far outside its area, as in the next UTM zone, with a warning.
_MARGIN_DEG = 6.0
#: What the copy of EPSG's registry does not state. The rates of these frames lead to one epoch by definition,
_DEFINED_AT = {"GDA2020": 2020.0, "GDA94": 1994.0}
#: and these have their marks published at one.
_PUBLISHED_AT = {"NAD83(2011)": 2010.0, "NAD83(PA11)": 2010.0, "NAD83(MA11)": 2010.0}
_WGS84_SEMI_MAJOR_M = 6_378_137.0


@dataclass
class Reframed:
    """Positions in the system that was asked for. The arrays have a row for each position."""

    latitude_deg: Floats
    longitude_deg: Floats
    #: Ellipsoidal. A classical datum has no heights, so it is then that of the last frame on the way that has.
    height_m: Floats
    #: Earth-fixed, in the same frame as the height.
    position: Floats
    #: Easting and northing in the system's own unit, shape (rows, 2). NaN unless the system is projected.
    grid: Floats
    #: The height of a compound system, in its own unit. NaN if there is none, or if its geoid is not installed.
    system_height: Floats
    #: What the transformation adds to the error: east, north and up.
    sigma_m: Floats
    #: Plain values for JSON; see `frame` in `engine.exports.positions.deliver`.
    description: dict[str, Any]
    doubts: list[str]
    #: What it adds to the error of `position`, which lacks any last steps into a classical datum.
    position_sigma_m: Floats = field(default_factory=lambda: np.zeros(3))

    def rows(self, chosen: slice) -> "Reframed":
        columns = ("latitude_deg", "longitude_deg", "height_m", "position", "grid", "system_height")
        return replace(self, **{name: getattr(self, name)[chosen] for name in columns})


class _Chain(NamedTuple):
    steps: list[Step]
    #: The datum that it ends in, and the epoch of the coordinates there, if they have one.
    datum: int
    epoch: float | None
    doubts: list[str]


def check_target(crs: str = "", epoch: float | None = None) -> None:
    """Raise InputError for a system or an epoch that no position could be brought to."""
    if epoch is not None and not _EPOCHS[0] <= epoch <= _EPOCHS[1]:
        remedy = f"Give a decimal year from {_EPOCHS[0]} to {_EPOCHS[1]}, such as 2010.0."
        raise InputError(f"The epoch cannot be {epoch:g}.", remedy)
    if crs.strip():
        name = datums()[system_of(crs).datum].name
        _check_epoch(name, _DEFINED_AT.get(name), epoch)


def reframe(position: Floats, time: float, frame: str, crs: str = "", epoch: float | None = None) -> Reframed:
    """Transform positions that lie in one region, shape (rows, 3), and were observed at about one GPS time.

    `frame` is the name that orbits give to theirs, an EPSG code, or `given`. With no `crs` they stay in it, and with
    no `epoch` they stay at the epoch of observation, unless the system has its own. Raises InputError if there is no
    way there.
    """
    check_target(crs, epoch)
    observed = round(float(decimal_year(time)), 3)
    if not crs.strip() and epoch is None:
        return _unchanged(position, frame, observed)

    place = position[len(position) // 2]
    system = system_of(crs) if crs.strip() else None
    doubts = _check_area(system, place) if system else []
    chain = _chain(frame, system, place, observed, epoch)

    # The height is the one in the last frame that has heights. WGS 84 has none where it only links two datums.
    moved, with_height, height_datum = position, position, chain.steps[0].source if chain.steps else chain.datum
    up_steps = 0
    for number, step in enumerate(chain.steps, 1):
        moved = routes.follow(step, moved, place)
        if datums()[step.target].has_heights and step.target not in MEMBERS:
            with_height, height_datum, up_steps = moved, step.target, number
    if not np.isfinite(moved).all():
        raise InputError("Some positions lie outside the transformation's grid.", "Choose a system that covers them.")

    latitude_deg, longitude_deg, _ = routes.geodetic_on(chain.datum, moved).T
    height_m = routes.geodetic_on(height_datum, with_height)[:, 2]
    variances = np.reshape([step.sigma_m for step in chain.steps], (-1, 3)) ** 2
    variances[up_steps:, 2] = 0
    sigma_m = np.sqrt(variances.sum(axis=0))

    description = _description(frame, observed, system, chain, sigma_m, height_datum)
    result = Reframed(
        latitude_deg, longitude_deg, height_m, with_height, *_no_grid(len(position)), sigma_m, description, doubts
    )
    result.position_sigma_m = np.sqrt(variances[:up_steps].sum(axis=0))
    result.doubts += chain.doubts
    if system and system.projected:
        _project(result, system.projected)
    if system and system.vertical:
        _level(result, system, system.vertical, height_datum)
    if description["rough"]:
        result.doubts.append(
            f"The transformation to {description['name']} is rough: it is good only to {_length(sigma_m[0])}, which "
            "the sigmas include. For a survey, choose a newer realisation of the system if there is one, take the "
            "untransformed coordinates to the national agency's program, or use a base that is known in the system."
        )
    return result


def _no_grid(rows: int) -> tuple[Floats, Floats]:
    return np.full((rows, 2), np.nan), np.full(rows, np.nan)


def _unchanged(position: Floats, frame: str, observed: float) -> Reframed:
    """Leave positions in their frame. This needs no PROJ unless the frame is a code."""
    name = frame or "the orbits' frame"
    epoch: float | None = observed
    text = f"The coordinates are in {name}, at the epoch of observation, {observed:.2f}."
    if frame == GIVEN:
        epoch, text = None, "The coordinates are in the frame and at the epoch of those that were given."
    elif not is_of_orbits(frame):
        epoch = None
        with suppress(InputError):  # a name that EPSG lacks does no harm until the positions are transformed
            name = datums()[system_of(frame).datum].name
        text = f"The coordinates are in {name}, at the epoch of those that were given."

    description: dict[str, Any] = {
        "name": name, "crs": "", "datum": name, "epoch": epoch, "source": name, "observed_epoch": observed,
        "height_datum": name, "grid_unit": None, "grid_axes": None, "height_system": None, "height_unit": None,
        "steps": [], "accuracy_m": 0.0, "rough": False, "text": text,
    }  # fmt: skip
    latitude, longitude, height_m = to_geodetic(position)
    angles_deg = np.degrees(latitude), np.degrees(longitude)
    return Reframed(*angles_deg, height_m, position, *_no_grid(len(position)), np.zeros(3), description, [])


def is_of_orbits(frame: str) -> bool:
    """Tell the name of the orbits' frame, for which SP3 has five characters, from a system that a user named."""
    is_short = len(frame) <= 5 and not frame.isdigit() and frame.upper() not in ("GIVEN", "GDA94", "NAD83")
    return is_short or bool(re.fullmatch(r"ITRF[0-9]+", frame))


def _check_area(system: System, place: Floats) -> list[str]:
    latitude_deg, longitude_deg = np.degrees(to_geodetic(place)[:2]).tolist()
    if not system.areas or any(area.holds(latitude_deg, longitude_deg) for area in system.areas):
        return []

    area = system.areas[0]
    cause = (
        f"The position, at latitude {latitude_deg:.2f}° and longitude {longitude_deg:.2f}°, lies outside the area of "
        f"{system.name}: latitudes {area.south:g}° to {area.north:g}° and longitudes {area.west:g}° to {area.east:g}°."
    )
    if not any(area.holds(latitude_deg, longitude_deg, _MARGIN_DEG) for area in system.areas):
        raise InputError(cause, "Choose a system for that place.")
    return [f"{cause} Check that it is the system, or the zone, that you meant."]


def _check_epoch(name: str, defined: float | None, asked: float | None) -> None:
    if defined is not None and asked is not None and abs(defined - asked) > _SAME_EPOCH_YEARS:
        raise InputError(
            f"Coordinates in {name} are at the epoch {defined:g} by definition, and cannot be at {asked:g}.",
            "Leave the epoch out, or ask for an ITRF at that epoch.",
        )


def _source(frame: str) -> tuple[int, list[str]]:
    """Find the datum that the positions are in, and what to doubt about that."""
    if frame == GIVEN:
        raise InputError(
            "The positions follow coordinates that were given in an unnamed frame, so they cannot be transformed.",
            NAME_GIVEN_FRAME,
        )
    if is_of_orbits(frame):
        if itrf := routes.itrf_of(frame):
            return itrf, []
        unknown = (
            f"The orbits name their frame {quoted(frame)}, which was taken as ITRF2020. The ITRFs since 2005 agree to "
            "about a centimetre."
        )
        return ITRF2020, [] if frame == "WGS84" else [unknown]

    code = system_of(frame).datum
    datum = datums()[code]
    if abs(datum.semi_major_m - _WGS84_SEMI_MAJOR_M) > 0.01 or not datum.has_heights:
        raise InputError(
            f"The given coordinates are in {datum.name}, which is not an Earth-centred frame with ellipsoidal heights.",
            "Give them in such a frame, as ETRF2000 or NAD83(2011), and name that one.",
        )
    return routes.itrf_of(datum.name) or code, []


def _chain(frame: str, system: System | None, place: Floats, observed: float, asked: float | None) -> _Chain:
    """Chain the steps: from the positions' frame to a global one, with the plate to the epoch, and to the system."""
    source, doubts = _source(frame)
    wanted = source if system is None else routes.itrf_of(datums()[system.datum].name) or system.datum
    if source == wanted and asked is None:
        return _Chain([], source, observed if is_of_orbits(frame) else None, doubts)

    root = source if routes.is_global(source) else ITRF2020
    back = _route(root, MEMBERS.get(source, source), place, observed, doubts)
    if source in MEMBERS:
        back.append(routes.into_ensemble(source, observed))

    target, start = MEMBERS.get(wanted, wanted), observed if asked is None else asked
    onward = _route(root, target, place, start, doubts)
    name = datums()[target].name

    # Some systems are defined at an epoch, and others have none.
    tied_at = [step.operation.epoch for step in onward if step.operation and step.operation.epoch is not None]
    defined = tied_at[-1] if tied_at else _DEFINED_AT.get(name)
    _check_epoch(name, defined, asked)
    epoch = None if asked is None and any(step.target in MEMBERS for step in onward) else defined or start
    if defined is None and start != observed:
        onward.insert(0, _motion(root, place, observed, start))
    elif start != observed:
        onward = _route(root, target, place, observed, [])

    # Steps that the backward and the onward route share cancel.
    while back and onward and back[0] == onward[0]:
        back, onward = back[1:], onward[1:]
    steps = [step.reversed() for step in back[::-1]] + onward

    doubts += _epoch_doubts(steps, target, place, None if defined or asked is not None else epoch)
    if wanted == ETRS89 and source != ETRS89:
        doubts.append(
            "ETRS89 is an ensemble of frames that agree to 0.1 m, and these coordinates are in ETRF2000. A national "
            "realisation may differ by centimetres, and by more in height where the land rises. The sigmas do not "
            "include that: check on a known mark."
        )
    if not is_of_orbits(frame) and routes.is_global(source):
        doubts.append(f"The given coordinates were taken to be at the epoch of observation, {observed:.2f}.")
    return _Chain(steps, target, epoch, list(dict.fromkeys(doubts)))


def _route(start: int, end: int, place: Floats, epoch: float, doubts: list[str]) -> list[Step]:
    """Find the best route that can be computed, and add a doubt if a better one lacks its grid."""
    route, better = routes.best_route(start, end, place, epoch)
    name = datums()[end].name
    lacking = listed(routes.missing_grids(better))
    if route is None and better:
        cause = f"The transformation to {name} needs the grid {lacking}, which is not installed."
        raise InputError(cause, "Install it (docs/frames.md#grids), or choose another system.")
    if route is None:
        raise InputError(
            f"EPSG has no transformation of a stated accuracy from {datums()[start].name} to {name} at this place.",
            "Choose another system, or use a base with known coordinates in that one.",
        )
    if better:
        accuracy_m = math.hypot(*(step.sigma_m[0] for step in better))
        doubts.append(
            f"A better transformation to {name}, good to {_length(accuracy_m)}, needs the grid {lacking}, which is "
            "not installed (docs/frames.md#grids)."
        )
    return route


def _motion(datum: int, place: Floats, start: float, end: float) -> Step:
    if plate := plate_at(place):
        return routes.motion(datum, plate, start, end)
    raise InputError(
        f"The coordinates cannot be moved to the epoch {end:g}: they lie on a small plate, whose motion the ITRF2020 "
        "model does not give.",
        "Leave the epoch out, and apply the national velocity model to the result.",
    )


def _epoch_doubts(steps: list[Step], target: int, place: Floats, free_epoch: float | None) -> list[str]:
    """Warn of deforming crust, and of a default epoch that differs from that of the published marks."""
    doubts = []
    datum = datums()[target]
    if any(step.is_motion for step in steps) and not is_stable(place):
        doubts.append(
            "The crust deforms here, so the plate's motion is a poor guide to this place's. The sigmas allow for that, "
            "but not for earthquakes. Prefer the national velocity model."
        )
    elif free_epoch is not None and not routes.is_global(target) and steps:
        published = datum.anchor_epoch or _PUBLISHED_AT.get(datum.name)
        if published and abs(published - free_epoch) > _SAME_EPOCH_YEARS:
            doubts.append(
                f"Marks in {datum.name} are published at the epoch {published:.1f}, and these coordinates are at "
                f"{free_epoch:.2f}. Ask for that epoch to compare them."
            )
        if not is_stable(place):
            doubts.append(
                f"The crust deforms here, so marks move in {datum.name}. Coordinates that were published for an "
                "earlier epoch can differ from these by more than the sigmas."
            )
    return doubts


def _description(
    frame: str, observed: float, system: System | None, chain: _Chain, sigma_m: Floats, height_datum: int
) -> dict[str, Any]:
    source = frame if is_of_orbits(frame) else datums()[system_of(frame).datum].name
    name, datum = system.name if system else source, datums()[chain.datum].name
    steps = [{"name": _named(step), "accuracy_m": round(step.sigma_m[0], 4)} for step in chain.steps]

    title = f"{name} ({system.code})" if system else name
    realised = f", realised as {datum}" if system and system.datum in MEMBERS and system.datum != chain.datum else ""
    at = "" if chain.epoch is None else f", at the epoch {chain.epoch:.2f}"
    sentences = [f"The coordinates are in {title}{realised}{at}."]
    if steps:
        way = "; ".join(f"{_named(step)} ({_stated(step)})" for step in chain.steps)
        sentences.append(f"They were solved in {source} at {observed:.2f} and transformed by: {way}.")
    if sigma_m.any():
        sentences.append(f"The sigmas include {_length(sigma_m[0])} for that, and {_length(sigma_m[2])} in height.")
    if not datums()[chain.datum].has_heights:
        sentences.append(f"{datum} has no heights, so the height and X, Y and Z are in {datums()[height_datum].name}.")

    return {
        "name": name,
        "crs": system.code if system else "",
        "datum": datum,
        "epoch": chain.epoch,
        "source": source,
        "observed_epoch": observed,
        "height_datum": datums()[height_datum].name,
        "grid_unit": None,
        "grid_axes": None,
        "height_system": None,
        "height_unit": None,
        "steps": steps,
        "accuracy_m": round(float(sigma_m[0]), 4),
        "rough": bool(sigma_m[0] > _ROUGH_M),
        "text": " ".join(sentences),
    }


def _named(step: Step) -> str:
    return f"the inverse of {step.name}" if step.operation and step.is_inverse else step.name


def _stated(step: Step) -> str:
    return _length(step.sigma_m[0]) if step.sigma_m[0] else "stated as exact"


def _length(metres: float) -> str:
    return f"{1000 * metres:.0f} mm" if metres < 0.1 else f"{metres:.2f} m"


@lru_cache(maxsize=64)
def _projection(code: int) -> tuple[Any, list[str], str]:
    """Make a projection from longitude and latitude, and name its two axes, as they come out, and their unit."""
    system = proj().CRS.from_epsg(code)
    try:
        projection = proj().Transformer.from_crs(system.geodetic_crs, system, always_xy=True)
    except proj().exceptions.ProjError:
        raise InputError(f"PROJ cannot compute the projection of EPSG:{code}.", "Choose another system.") from None

    # PROJ puts an easting before a northing, but leaves a southing before a westing.
    axes = [axis.name.lower() for axis in system.axis_info[:2]]
    return projection, axes[::-1] if axes[0] == "northing" else axes, system.axis_info[0].unit_name


def _project(result: Reframed, code: int) -> None:
    """Add the grid coordinates, with the one that runs east or west first."""
    projection, axes, unit = _projection(code)
    grid = np.column_stack(projection.transform(result.longitude_deg.tolist(), result.latitude_deg.tolist()))
    if not np.isfinite(grid).all():
        raise InputError(f"The positions cannot be projected in EPSG:{code}.", "Choose a system for that place.")
    if axes[0] == "southing":
        grid, axes = grid[:, ::-1], axes[::-1]

    result.grid = grid
    result.description |= {"grid_unit": unit, "grid_axes": list(axes)}
    if unit != "metre":
        result.description["text"] += f" The unit of easting and northing is the {unit}; all else is in metres."
    if axes != ["easting", "northing"]:
        result.description["text"] += f" What is called easting and northing here is its {axes[0]} and {axes[1]}."


def _level(result: Reframed, system: System, code: int, height_datum: int) -> None:
    """Add the heights of a vertical system if its geoid is installed, and else take them out of the frame's name."""
    vertical = proj().CRS.from_epsg(code)
    latitude_deg, longitude_deg, height_m = routes.geodetic_on(height_datum, result.position).T.tolist()

    # EPSG ties the geoids to the ensembles, and not to their members.
    ensembles = {member: ensemble for ensemble, member in MEMBERS.items()}
    frame = proj().CRS.from_user_input(system_of(datums()[ensembles.get(height_datum, height_datum)].name).code)
    compound = proj().crs.CompoundCRS("", [frame.to_2d(), vertical])
    area = proj().aoi.AreaOfInterest(longitude_deg[0], latitude_deg[0], longitude_deg[0], latitude_deg[0])
    try:
        geoid = proj().Transformer.from_crs(frame.to_3d(), compound, area_of_interest=area, allow_ballpark=False)
        heights = np.array(geoid.transform(latitude_deg, longitude_deg, height_m, errcheck=True)[2])
    except proj().exceptions.ProjError:
        grids = geoid_grids(code, latitude_deg[0], longitude_deg[0])
        reason = (
            f"needs the grid {grids[0]}, which is not installed" if grids else "has no geoid in PROJ for this place"
        )
        result.doubts.append(f"{vertical.name} is left empty: it {reason} (docs/frames.md#grids).")

        name = system.name.partition(" + ")[0]
        asked, given = f"{system.name} ({system.code})", f"{name} ({system.code} without its heights)"
        result.description |= {"name": name, "text": result.description["text"].replace(asked, given)}
        return

    used = geoid.get_last_used_operation() if geoid.accuracy < 0 else geoid
    stated = f"good to {_length(used.accuracy)}" if used.accuracy >= 0 else "of no stated accuracy"
    result.system_height = heights
    result.description |= {"height_system": vertical.name, "height_unit": vertical.axis_info[0].unit_name}
    result.description["text"] += (
        f" {vertical.name} comes from {used.description}, which is {stated}; the sigmas do not include that."
    )
