"""Turn a network's estimates into the fixed misclosures, the residuals, and each station's solution."""

import numpy as np

from engine.atmosphere.model import Model
from engine.core.arrays import Floats
from engine.gnss.systems import PAIRS, SYSTEMS, link_clock_groups, satellite_number
from engine.network.bridges import on_one_clock
from engine.network.estimates import NetworkEstimates
from engine.network.solution import Misclosures, Residuals, StationSolution, SystemUse
from engine.station import unknowns
from engine.station.combinations import TO_USUAL_CARRIER
from engine.station.observation_model import setup_in_use
from engine.station.rays import Rays


def fixed_misclosures(estimates: NetworkEstimates, model: Model) -> Misclosures:
    """Tabulate the fixed rays, as if they had been modelled from the estimated positions."""
    zenith_change_m = _zenith_change_m(estimates, model)
    blocks = [_misclosures_of(estimates, rays, zenith_change_m) for rays in estimates.rays_by_time()]
    return Misclosures.join(blocks)


def _misclosures_of(estimates: NetworkEstimates, rays: Rays, zenith_change_m: Floats) -> Misclosures:
    in_tables = estimates.in_tables(rays)

    # A shift toward a satellite shortens the modelled range, and one in height changes the a-priori delay.
    shortening_m = (rays.direction * estimates.shift_m[rays.station]).sum(axis=1)
    delay_change_m = rays.wet_mapping * zenith_change_m[rays.station]
    value_m = rays.misclosure_m - estimates.ambiguity_m[in_tables] + shortening_m - delay_change_m

    ionosphere_m = rays.ionosphere_m - estimates.ionosphere_ambiguity_m[in_tables]
    ionosphere_m = ionosphere_m * TO_USUAL_CARRIER[rays.pair]
    ionosphere_m[np.isnan(value_m)] = np.nan

    is_bridging = estimates.is_bridging[rays.station, rays.link]
    value_m = on_one_clock(rays, value_m, is_bridging, estimates.sky.links)
    ionosphere_m = on_one_clock(rays, ionosphere_m, is_bridging, estimates.sky.links)

    satellite_numbers = np.array([satellite_number(name) for name in estimates.sky.links])
    table = Misclosures(
        time=estimates.sky.times[rays.epoch],
        station=rays.station,
        satellite=satellite_numbers[rays.link],
        azimuth=rays.azimuth,
        elevation=rays.elevation,
        value_m=value_m,
        residual_m=estimates.residual_m[in_tables],
        ionosphere_m=ionosphere_m,
        excess_sigma_m=estimates.excess_sigma_m[in_tables].astype(float),
        clock_group=link_clock_groups(estimates.sky.links)[rays.link],
    )

    order = np.lexsort((table.satellite, table.station, table.time))  # by time first
    is_fixed = np.isfinite(value_m[order])
    return table[order[is_fixed]].without_large_clocks()


def phase_residuals(estimates: NetworkEstimates) -> Residuals:
    return Residuals.join([_residuals_of(estimates, entry.rays) for entry in estimates.prepared])


def _residuals_of(estimates: NetworkEstimates, rays: Rays) -> Residuals:
    in_tables = estimates.in_tables(rays)
    residual_m = estimates.residual_m[in_tables]
    is_bridging = estimates.is_bridging[rays.station, rays.link]
    is_kept = ~estimates.left_out[in_tables] & ~is_bridging & estimates.sky.is_own[rays.epoch]

    table = Residuals(rays.station, estimates.sky.system[rays.link], rays.azimuth, rays.elevation, residual_m)
    return table[is_kept & np.isfinite(residual_m)]


def _use_of_systems(estimates: NetworkEstimates, station: int) -> dict[str, SystemUse]:
    rays = estimates.prepared[station].rays
    rays = rays[~estimates.is_bridging[station, rays.link] & estimates.sky.is_own[rays.epoch]]
    is_fixed = np.isfinite(estimates.ambiguity_m[estimates.in_tables(rays)])
    system = estimates.sky.system[rays.link]

    use = {}
    for letter in SYSTEMS:
        in_system = system == letter
        if in_system.any():
            pairs = [str(PAIRS[clock]) for clock in np.unique(rays.clock[in_system])]
            use[letter] = SystemUse(pairs, observed=int(in_system.sum()), fixed=int(is_fixed[in_system].sum()))
    return use


def _zenith_change_m(estimates: NetworkEstimates, model: Model) -> Floats:
    """Compute the change of each station's a-priori zenith delay from its modelled to its estimated position."""
    middle = estimates.sky.times.mean()
    at_estimate = model.zenith(estimates.positions, middle)
    as_modelled = model.zenith(estimates.modelled_positions, middle)
    return at_estimate.total_m - as_modelled.total_m


def station_solution(estimates: NetworkEstimates, station: int, shift_from_known_m: Floats) -> StationSolution:
    prepared = estimates.prepared[station]
    position = estimates.positions[station]
    setups = prepared.station.observations.setups
    poorest = estimates.calibrations[station]

    # A station in no double difference, and with no PPP solution, was never estimated.
    observed_times = estimates.sky.times[np.unique(estimates.kept_rays(station).epoch)]
    has_data = unknowns.has_data(estimates.knot_times, observed_times)
    was_estimated = np.isfinite(estimates.gradient_m[station, :, 0])
    valid = has_data & was_estimated  # (knots,)
    position_sigma_m = estimates.position_sigma_m[station]

    # GLONASS stays float, so it counts only at a station that has nothing else.
    by_system = _use_of_systems(estimates, station)
    counted_systems = [letter for letter in by_system if letter != "R"] or list(by_system)

    return StationSolution(
        name=prepared.station.name,
        position=position,
        antenna_position=position + np.array(setups[0].eccentricity) @ estimates.axes[station],
        ppp=prepared.ppp,
        times=estimates.knot_times,
        zenith_m=np.where(valid, estimates.zenith_m[station], np.nan),
        gradient_m=np.where(valid[:, None], estimates.gradient_m[station], np.nan),
        gradient_sigma_m=np.where(valid[:, None], estimates.gradient_sigma_m[station], np.nan),
        in_view=sum(prepared.in_view[letter] for letter in counted_systems),
        observed=sum(by_system[letter].observed for letter in counted_systems),
        fixed=sum(use.fixed for use in by_system.values()),
        by_system=by_system,
        slips=prepared.slips,
        multipath_m=prepared.multipath_m,
        setups=[setups[place] for place in np.unique(setup_in_use(setups, observed_times))],
        antenna_fallback=poorest.fallback,
        antenna_sigma_m=poorest.zenith_sigma_m,
        shift_from_known_m=shift_from_known_m if np.isfinite(shift_from_known_m).all() else None,
        position_sigma_m=position_sigma_m if np.isfinite(position_sigma_m).all() else None,
        used_earlier=bool(estimates.is_earlier[station]),
    )
