"""What the ionosphere is doing over a network, and what that is worth to a single-frequency user."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.atmosphere.ionosphere import pierce, refraction_error_m
from engine.core.arrays import Bools, Floats, Texts, labels, nearest, nullable, rms
from engine.core.choices import Choices, option
from engine.core.errors import InputError
from engine.formats.document import SIMULATED
from engine.formats.gnss.ionex import write_ionex
from engine.geodesy.frames import distances_km, to_geodetic
from engine.geodesy.time import spoken, to_iso
from engine.gnss.observations import Observations
from engine.gnss.points import Points
from engine.gnss.systems import carriers_of
from engine.inputs import checks
from engine.inputs.gather import Inputs
from engine.network.parameters import knots
from engine.pipeline.options import Options
from engine.pipeline.progress import Progress
from engine.pipeline.rtk import fit_ionosphere
from engine.pipeline.sessions import GnssData, plan, spans
from engine.pipeline.solve import SessionSolution, solve_session
from engine.prediction.ionosphere.rays import IonosphereRays
from engine.studies.common import Material, Outcome, records, require_observations
from engine.studies.electrons import L1_PER_TEC, MAP_STEP_S, Ionosphere, Passes, level, mapped, points_of
from engine.validation.double_differences import LOWEST_ELEVATION

_MOST_SCORED, _MOST_REFERENCES = 12, 11
_MOST_EPOCHS_SCORED = 60
_FEWEST_IN_PASS = 5


@dataclass(frozen=True)
class Tec(Choices):
    mask_deg: float = option(
        15.0, "Elevation mask (°)", "For the map. One layer describes low rays badly.", within=(10, 40)
    )


def check(choices: Tec, files: Sequence[checks.Span]) -> None:
    require_observations(files)
    plan(files)


def _systems_on_l1(options: Options) -> str:
    """The electron content is counted from the delay on L1, which BeiDou's and GLONASS's first pairs do not have."""
    return "".join(letter for letter in options.system_letters() if letter in "GEJ") or "GEJ"


def _from_code(observations: Observations, times: Floats, satellites: Texts) -> tuple[Floats, Texts]:
    """The electron content that the codes show, and their names: each pair of signals has its own bias."""
    column = np.array([observations.satellites.index(name) for name in satellites], int)
    first, second = observations.code_m[nearest(observations.times, times), column].T
    ratio = np.array([np.divide(*carriers_of(name).frequencies_hz) for name in observations.satellites])
    signals = np.array([str(own) for own in observations.signals])
    return (second - first) / (ratio[column] ** 2 - 1) / L1_PER_TEC, signals[column]


def _passes(solved: SessionSolution, inputs: Inputs, positions: Floats, mask: float) -> Passes:
    observations = {station.name: station.observations for station in inputs.stations}
    tables, middle = [], to_geodetic(positions[0]).longitude
    for number, rays in enumerate(solved.rays):
        rays = rays[rays.elevation >= mask]
        rays = rays[np.bincount(rays.arc)[rays.arc] >= _FEWEST_IN_PASS]
        spot = pierce(*to_geodetic(positions[number])[:2], rays.azimuth, rays.elevation)
        east = middle + (spot.longitude - middle + np.pi) % (2 * np.pi) - np.pi
        satellites = np.array(solved.links)[rays.satellite]
        own = observations[solved.network.stations[number].name].on_links(np.unique(satellites).tolist())
        code_tec, signals = _from_code(own, solved.times[rays.epoch], satellites)
        tables.append(
            Passes(
                solved.times[rays.epoch],
                rays.station,
                rays.arc,
                spot.latitude,
                east,
                spot.mapping,
                rays.ionosphere_m / L1_PER_TEC,
                code_tec,
                np.char.add(satellites, signals),
                np.char.add(f"{number} ", np.char.add(satellites.astype("U1"), signals)),
            )
        )
    passes = Passes.join(tables)
    return replace(passes, number=labels(passes.station, passes.number))


def _fit(
    solved: SessionSolution, passes: Passes, fixed: IonosphereRays | None, positions: Floats, used: Bools
) -> tuple[Ionosphere, Bools]:
    """From the used stations alone."""
    latitude, longitude = (
        np.arange(np.floor(v.min() / 2) * 2, v.max() + 2, 2.0) for v in np.degrees([passes.latitude, passes.longitude])
    )
    own = passes[used[passes.station]]
    times = knots(solved.times, MAP_STEP_S)
    if not len(own) or np.isnan(vertical := level(own)).all():
        raise InputError("No two passes cross, so their biases cannot be found.", "Give some hours of data.")
    tec, supported = mapped(own, vertical, times, latitude, longitude)
    model = Ionosphere(
        times,
        latitude,
        longitude,
        tec,
        positions,
        times,
        np.array([-1]),
        np.full((len(times), 1, len(positions)), np.nan),
        solved.orbits,
    )
    if fixed is not None and used[fixed.station].any():
        model.fit_missed(fixed[used[fixed.station]])
    return model, supported


def _double_differences(rays: IonosphereRays, values: Floats, user: int) -> Floats:
    """Of each column of `values`, from the user to each other station, against the user's highest satellites."""
    epoch, satellite = labels(rays.time), labels(rays.satellite)
    table = np.full((epoch.max() + 1, satellite.max() + 1, rays.station.max() + 1, values.shape[1] + 1), np.nan)
    table[epoch, satellite, rays.station] = np.column_stack([values, rays.elevation])
    system, found = np.unique(rays.satellite) // 100, []
    for own in (table[:, system == number] for number in np.unique(system)):
        highest = np.nan_to_num(own[:, :, user, -1]).argmax(axis=1)
        single = own[:, :, [user], :-1] - np.delete(own[..., :-1], user, axis=2)
        single[np.arange(len(own)), highest], against = np.nan, single[np.arange(len(own)), highest].copy()
        found.append((single - against[:, None]).reshape(-1, values.shape[1]))
    return np.vstack(found)[np.isfinite(np.vstack(found)).all(axis=1)]


def _left_out(
    solved: SessionSolution, passes: Passes, fixed: IonosphereRays, positions: Floats, exclude_km: float
) -> Iterator[tuple[int, Floats]]:
    """Each scored station's double differences in metres, without and with the correction; shape (differences, 2)."""
    distance_km = distances_km(positions, positions)
    scored_epochs = fixed.epochs[:: -(-len(fixed.epochs) // _MOST_EPOCHS_SCORED)]
    scored = fixed[np.isin(fixed.time, scored_epochs) & (fixed.elevation >= LOWEST_ELEVATION)]

    users = np.unique(scored.station)
    for user in users[:: -(-len(users) // _MOST_SCORED) or 1].tolist():
        is_other = distance_km[user] > exclude_km
        references = np.flatnonzero(is_other)[np.argsort(distance_km[user, is_other])][:_MOST_REFERENCES]
        own = scored[np.isin(scored.station, [user, *references])]
        if len(np.unique(own.station)) <= 2:
            continue

        without, _ = _fit(solved, passes, fixed, positions, is_other)
        left_m = own.fixed_m - without.l1_delay_m(points_of(own, positions))
        differences_m = _double_differences(own, np.column_stack([own.fixed_m, left_m]), user)
        if len(differences_m):
            yield user, differences_m


def run(choices: Tec, material: Material, progress: Progress) -> Outcome:
    inputs = material.inputs
    assert inputs
    window, *later = plan(spans(replace(inputs, delays=None)))
    assert window
    warnings = [
        f"Only the first day, from {spoken(window[0])}, was studied. Start from one day's run for another."
    ] * bool(later)
    solved = solve_session(
        GnssData.of(inputs),
        window,
        inputs.model(),
        replace(material.options, systems=_systems_on_l1(material.options)),
        lambda _: None,
        lambda share: progress("Fixing ambiguities", share / 2),
    )
    names = [s.name for s in solved.network.stations]
    positions = np.array([s.antenna_position for s in solved.network.stations])
    passes = _passes(solved, inputs, positions, np.radians(choices.mask_deg))
    if not len(passes):
        raise InputError("No pass is long enough.", "Give some hours of data.")
    field = fit_ionosphere(solved, GnssData.of(inputs))
    model, supported = _fit(solved, passes, field.rays if field else None, positions, np.ones(len(names), bool))

    scores = {}
    if field:
        for user, differences_m in _left_out(solved, passes, field.rays, positions, material.options.exclude_km):
            progress("Leaving each station out", 0.5 + 0.5 * user / len(names))
            scores[names[user]] = 1000 * differences_m
    centre = np.degrees(to_geodetic(positions.mean(axis=0))[:2])
    seen = supported.any(axis=(1, 2))
    times = model.times[seen]
    upward = {"azimuth": np.zeros(len(times)), "elevation": np.full(len(times), np.pi / 2)}
    above = model.layer_m(replace(Points.zenith(times, positions.mean(axis=0)), **upward)) / L1_PER_TEC
    elevations = np.array([5.0, 10, 15, 20, 30, 45, 60])
    peak = int(above.argmax())
    bending_mm = [
        1000 * refraction_error_m(above[peak], np.radians(e), carriers_of("G").frequencies_hz) for e in elevations
    ]
    raw, corrected = np.reshape([[rms(own[:, 0]), rms(own[:, 1])] for own in scores.values()], (-1, 2)).T
    overall = [round(rms(column), 1) for column in np.vstack(list(scores.values())).T] if scores else [None, None]
    answer = [
        f"Above the network the vertical content runs from {above.min():.1f} to {above.max():.1f} TEC units, "
        f"or up to {above.max() * L1_PER_TEC:.1f} m on L1."
    ]
    if scores:
        answer.append(
            f"At a station that was left out, the ionosphere in the L1 double differences is {overall[0]} mm RMS "
            f"without the correction, and {overall[1]} mm with it."
        )
    answer.append(f"At the peak, bending leaves {bending_mm[1]:.2f} mm in the dual-frequency combination at 10°.")
    shown = np.where(supported, model.tec, np.nan)
    findings = {
        "answer": answer,
        **{"raw_mm": overall[0], "corrected_mm": overall[1], "centre": centre.round(3).tolist()},
        "stations": records(
            3,
            station=list(scores),
            count=[len(own) for own in scores.values()],
            raw_mm=raw,
            corrected_mm=corrected,
            improvement=1 - corrected / raw,
        ),
        "series": records(2, time=[to_iso(time) for time in times], vertical_tec=above),
        "map": {
            "time": to_iso(times[peak]),
            "latitude": model.latitude.tolist(),
            "longitude": model.longitude.tolist(),
            "vertical_tec": nullable(shown[seen][peak], 1),
        },
        "refraction_error": records(4, elevation_deg=elevations, error_mm=bending_mm),
    }
    ionex = write_ionex(
        model.times, model.latitude, model.longitude, shown, choices.mask_deg, [SIMULATED] * inputs.simulated
    )
    return Outcome(findings, warnings, {"tec.ionex": ionex}, model)
