"""Let a session look a little into its neighbours, and cut its results back to its own span.

An estimate at the end of its data has them on one side only, so two days that are solved apart disagree at midnight.
With a margin on each side, both days see the same data there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.analysis.station_metrics import StationMetrics
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Bools, Floats
from engine.covariance.windows import LONGEST_GAP_S, reach_s
from engine.estimation.parameters import knots
from engine.geodesy.time import HOUR
from engine.gnss.observations import Observations
from engine.gnss.orbits import Orbits
from engine.gnss.stations import Station
from engine.inputs.completeness import Interval
from engine.network.solution import NetworkSolution, StationSolution
from engine.pipeline.sessions import is_covered
from engine.prediction.stations import StationSeries
from engine.station.observation_model import setup_in_use
from engine.station.unknowns import ZENITH_KNOT_S
from engine.validation.errors import Validation

#: How far a session of observations looks into its neighbours. docs/accuracy.md has the measurements.
OBSERVATION_MARGIN_S = 2 * HOUR
#: The furthest that a product's windows reach beyond a span.
PRODUCT_MARGIN_S = LONGEST_GAP_S + 60.0
#: A shorter margin, such as a file's closing epoch, fixes no ambiguity and is not taken. Nor is one after a longer gap.
_LEAST_MARGIN_S = ZENITH_KNOT_S
#: Midnight in UTC and in GPS time are the same epoch to a product, although leap seconds lie between them.
_SAME_EPOCH_S = 30.0
_COVER_STEP_S = 60.0


def is_within(time: Floats, span: Interval) -> Bools:
    """Mark the times of a span, with both its ends."""
    start, end = span
    return (time >= start - _SAME_EPOCH_S) & (time <= end + _SAME_EPOCH_S)


def delays_around(delays: ZenithDelays, span: Interval) -> ZenithDelays:
    """Keep a product's delays in the span, and the same stations' for as far beyond it as the windows reach."""
    is_delay = np.isfinite(delays.total_m)
    is_own = is_within(delays.time, span) & is_delay
    delays = delays[np.isin(delays.station, delays.station[is_own])]
    if not len(delays):
        return delays

    # The step is a station's, since the stations' epochs may differ.
    is_delay = np.isfinite(delays.total_m)
    names, counts = np.unique(delays.station[is_delay], return_counts=True)
    fullest_times = np.unique(delays.time[is_delay & (delays.station == names[counts.argmax()])])
    margin_s = reach_s(fullest_times)

    # A row of gradients alone holds for a time on each side of its stamp.
    start, end = span
    return delays[is_within(delays.time, (start - margin_s, end + margin_s)) | ~is_delay]


def with_margins(
    stations: Sequence[Station],
    whole: Sequence[Station],
    session: Interval,
    orbits: Orbits,
    satellites: Sequence[str],
    margin_s: float,
) -> list[Station]:
    """Extend the session's `stations` by their observations in `whole`, as far as the satellites have orbits."""
    start, end = session
    steps_s = np.arange(0, margin_s + 1, _COVER_STEP_S)

    def covered_s(times: Floats) -> float:
        """Find how far the orbits go on with no break."""
        is_unbroken = np.logical_and.accumulate(is_covered(orbits, times, satellites))
        return float(steps_s[is_unbroken].max(initial=0.0))

    widest = (start - covered_s(start - steps_s), end + covered_s(end + steps_s))
    all_observations = {station.name: station.observations for station in whole}
    return [replace(one, observations=_extended(all_observations[one.name], session, widest)) for one in stations]


def _extended(observations: Observations, session: Interval, widest: Interval) -> Observations:
    """Cut a station's observations to the session, and to each margin that has data from the same equipment."""
    times = observations.times
    setup = setup_in_use(observations.setups, times)
    first, start, end, last = np.searchsorted(times, np.array([widest[0], *session, widest[1]]) - 0.5)

    # After a gap or a change of equipment, the antenna may stand elsewhere.
    def is_usable(margin: slice, own_row: int) -> bool:
        distance_s = abs(times[margin] - times[own_row])
        adjoins = distance_s.min(initial=np.inf) <= _LEAST_MARGIN_S < distance_s.max(initial=0.0)
        return bool(adjoins and (setup[margin] == setup[own_row]).all())

    from_time = widest[0] if is_usable(slice(first, start), start) else session[0]
    to_time = widest[1] if is_usable(slice(end, last), end - 1) else session[1]
    own_setups = observations.setups[setup[start] : setup[end - 1] + 1]
    return replace(observations.between(from_time, to_time), setups=own_setups)


def network_within(network: NetworkSolution, own_times: Floats) -> NetworkSolution:
    """Cut a solution to the session's own epochs, and to the knots around them."""
    knot_times = knots(own_times, ZENITH_KNOT_S)
    time = network.misclosures.time
    return replace(
        network,
        stations=[_at_knots(station, np.isin(station.times, knot_times)) for station in network.stations],
        misclosures=network.misclosures[(time >= own_times[0]) & (time <= own_times[-1])],
    )


def _at_knots(station: StationSolution, kept: Bools) -> StationSolution:
    ppp = station.ppp
    if ppp:
        ppp = replace(
            ppp,
            times=ppp.times[kept],
            zenith_m=ppp.zenith_m[kept],
            zenith_sigma_m=ppp.zenith_sigma_m[kept],
            gradient_m=ppp.gradient_m[kept],
            gradient_sigma_m=ppp.gradient_sigma_m[kept],
        )

    return replace(
        station,
        ppp=ppp,
        times=station.times[kept],
        zenith_m=station.zenith_m[kept],
        gradient_m=station.gradient_m[kept],
        gradient_sigma_m=station.gradient_sigma_m[kept],
    )


def validation_within(validation: Validation, span: Interval) -> Validation:
    """Cut a product's validation, which has only zenith delays, to the span."""
    return replace(validation, zenith=validation.zenith[is_within(validation.zenith.time, span)])


def metrics_within(metrics: Sequence[StationMetrics], series: StationSeries, span: Interval) -> list[StationMetrics]:
    """Count only the span's epochs and outliers. The `series` is cut to the span already."""
    names, counts = np.unique(series.station, return_counts=True)
    epochs = dict(zip(names.tolist(), counts.tolist(), strict=True))

    cut = []
    for station in metrics:
        is_own = is_within(station.outlier_times, span)
        cut.append(
            replace(
                station,
                epochs=epochs.get(station.name, 0),
                outlier_times=station.outlier_times[is_own],
                outlier_errors_m=station.outlier_errors_m[is_own],
            )
        )
    return cut
