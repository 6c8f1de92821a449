"""The metrics of each station in one session, from which its health is judged."""

from dataclasses import dataclass, field

import numpy as np

from engine.analysis.sky_plot import sky_sums
from engine.core.arrays import Floats, groups
from engine.covariance.outliers import NOTABLE_WEIGHT
from engine.network.solution import NetworkSolution, StationSolution
from engine.prediction.collocation import Predictor
from engine.prediction.field import Field


@dataclass
class StationMetrics:
    """One station in one session. Counts and sums add up over sessions."""

    name: str
    position: Floats
    #: The median station's learned error factor over this station's, reduced by its share of outliers.
    weight: float
    solution: StationSolution | None
    #: For each cell of the sky: the count, sum and sum of squares of the residuals, mapped to the zenith for the last.
    sky: Floats | None
    #: The number of epochs with a zenith delay. None in results that did not count them.
    epochs: int | None = None
    #: The outliers among its zenith delays: their times, and how far each lay above its prediction.
    outlier_times: Floats = field(default_factory=lambda: np.zeros(0))
    outlier_errors_m: Floats = field(default_factory=lambda: np.zeros(0))
    #: The same sums as `sky` for each system, by its letter, including the rays with float ambiguities.
    sky_by_system: dict[str, Floats] = field(default_factory=dict)


def station_metrics(field: Field, network: NetworkSolution | None) -> list[StationMetrics]:
    """Measure each station of the session."""
    data = field.zenith.data
    count = field.station_count

    collocations = [field.zenith, field.slant] if field.slant else [field.zenith]
    weights = np.min([_weights(collocation, count) for collocation in collocations], axis=0)
    skies = sky_sums(network.misclosures, count) if network else None

    system_skies = {}
    if network and network.residuals:
        for rows in groups(network.residuals.system):
            residuals = network.residuals[rows]
            system_skies[str(residuals.system[0])] = sky_sums(residuals, count)

    has_delay = np.zeros((len(data.sites), len(data.epochs)), bool)
    has_delay[data.delays.site, np.searchsorted(data.epochs, data.delays.time)] = True

    # Outliers lower a station's weight too: if all its delays are outliers, its factors have learned nothing.
    outliers = field.zenith.outliers
    lost_weight = np.bincount(data.delays.site[outliers.row], 1 - outliers.weight, len(data.sites))
    delay_counts = np.bincount(data.delays.site, minlength=len(data.sites))
    weights *= (1 - lost_weight / np.maximum(delay_counts, 1))[:count]

    outliers = outliers[outliers.weight < NOTABLE_WEIGHT]
    outlier_delays = data.delays[outliers.row]

    stations = []
    for site in range(count):
        solution = network.stations[site] if network else None
        stations.append(
            StationMetrics(
                name=str(data.sites.name[site]),
                position=solution.position if solution else data.sites.position[site],
                weight=float(weights[site]),
                solution=solution,
                sky=None if skies is None else skies[site],
                epochs=int(has_delay[site].sum()),
                outlier_times=outlier_delays.time[outlier_delays.site == site],
                outlier_errors_m=outliers.error_m[outlier_delays.site == site],
                sky_by_system={letter: sums[site] for letter, sums in system_skies.items() if sums[site].any()},
            )
        )
    return stations


def _weights(collocation: Predictor, station_count: int) -> Floats:
    """Compute each station's weight: the median station's error factor divided by the station's.

    The lower of the two kinds of factor counts, and the weight is at most 1.
    """
    by_patch = []
    for schedule in collocation.schedules:
        by_period = [covariance.factors for covariance in schedule.covariances]
        by_patch.append(np.median(by_period, axis=0))

    patch = collocation.patches.owners(collocation.data.ground_km[:station_count])
    factors = np.array(by_patch)[patch, :, np.arange(station_count)]  # (stations, 2)
    weights = np.median(factors, axis=0) / factors
    return np.minimum(weights.min(axis=1), 1.0)
