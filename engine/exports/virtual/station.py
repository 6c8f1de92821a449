"""Make the observations of a virtual station, span by span."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from engine.core.arrays import Bools, Floats, Ints, groups
from engine.core.checkpoints import announce
from engine.core.errors import InputError, listed
from engine.exports.request import Progress
from engine.exports.verdicts.outside import place_warnings
from engine.exports.virtual.epochs import MOST_EPOCHS, check_count, interval_warnings, on_interval
from engine.exports.virtual.order import Order, frame_in_words, frame_shift, master_spans_by_session
from engine.geodesy.time import HOUR, to_iso
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.observations import Observations, from_signals
from engine.gnss.orbits import Orbits
from engine.gnss.signals import LOST_LOCK, Signals
from engine.gnss.stations import Station
from engine.inputs.gather import Inputs, Reader
from engine.pipeline.progress import ignore
from engine.pipeline.result import Result
from engine.prediction.field import Field
from engine.rtk.displacement import NULL_SETUP, Displacer, Master
from engine.rtk.ionosphere.antennas import CarrierPatterns
from engine.rtk.masters import MasterSpan
from engine.rtk.session import RtkSession
from engine.station.observation_model import setup_in_use

MARKER = "VRS0"
#: Rovers drop a signal that states no strength, so one for which the master has none gets that of a good signal.
NOMINAL_STRENGTH_DBHZ = 45
#: The station's navigation data include the ephemerides from this long before and after it.
_NAVIGATION_MARGIN_S = 4 * HOUR
#: A second of a virtual station takes about as long to make as this many points take to predict.
_POINTS_PER_SECOND = 20


@dataclass
class Source:
    """A master station, and the first epoch that it supplied."""

    name: str
    start: float
    distance_km: float
    is_calibrated: bool
    #: The shares of the troposphere's and the ionosphere's predicted corrections that were applied.
    weights: tuple[float, float] = (1.0, 1.0)
    #: Whether the satellites that the network has not fixed were kept.
    keeps_unfixed: bool = False
    #: The receiver's type, on which GLONASS's biases depend.
    receiver: str = ""


@dataclass
class VirtualStation:
    observations: Observations
    sources: list[Source]
    #: The frame and the epoch of its position, in words.
    frame: str
    navigation: BroadcastOrbits | None
    #: Sentences on how the station differs from what was asked for.
    warnings: list[str]
    #: Whether any signal has NOMINAL_STRENGTH_DBHZ, and not a measured strength.
    has_nominal_strengths: bool = False


def make_station(
    result: Result,
    order: Order,
    read: Reader,
    progress: Progress = ignore,
    most_epochs: int = MOST_EPOCHS,
) -> VirtualStation:
    """Make the ordered virtual station. Raises InputError if the run or its files cannot supply it."""
    planned = master_spans_by_session(result, order)
    all_spans = [span for spans in planned.values() for span in spans]
    start, end = all_spans[0].start, all_spans[-1].end
    announce(_POINTS_PER_SECOND * (end - start))

    parts: list[Signals] = []
    sources: list[Source] = []
    ephemerides = []
    epoch_count = 0
    for number, spans in planned.items():
        session = result.rtk_session(number)
        assert session

        progress("Reading the observations", (spans[0].start - start) / (end - start))
        names = sorted({session.names[span.station] for span in spans})
        inputs = read(names, (spans[0].start, spans[-1].end))
        check_files(names, [station.name for station in inputs.stations], bool(_orbits(session, inputs)))
        position = order.position + frame_shift(order, session)
        if inputs.broadcast:
            ephemerides.append(inputs.broadcast)

        for span in spans:
            station = next(station for station in inputs.stations if station.name == session.names[span.station])
            distance_km = float(np.linalg.norm(session.markers[span.station] - position)) / 1000
            displacer = _displacer(result.field_of(number), session, inputs, distance_km)

            for master, signals in _by_antenna(station, span, session):
                is_wanted = on_interval(signals.time, order.interval_s)
                if not is_wanted.any():
                    continue
                epoch_count += len(np.unique(signals.time[is_wanted]))
                check_count(epoch_count, most_epochs)

                hours = []
                for rows in _rows_by_hour(signals.time, is_wanted, span.start):
                    progress("Moving the observations", (signals.time[rows[0]] - start) / (end - start))
                    hours.append((rows, displacer.displace(signals[rows], master, position)))

                moved = _kept(signals, hours, is_after_change=bool(parts))
                if len(moved):
                    parts.append(moved)
                    sources.append(_source(station.name, float(moved.time.min()), distance_km, master, displacer))

    check_count(epoch_count, most_epochs)
    if not parts:
        raise InputError(
            "None of the real station's satellites can be moved at that time: they lack an orbit, or fixed phases.",
            "Give another time, or check that the dataset has that day's orbits.",
        )

    # An older result gives the values that it always gave, and so no nominal ones.
    signals = Signals.join(parts)
    is_older = all(session and session.correction_sums is None for session in map(result.rtk_session, planned))
    lacks_strength = np.isnan(signals.strength_dbhz) & (not is_older)
    signals.strength_dbhz[lacks_strength] = NOMINAL_STRENGTH_DBHZ
    observations = from_signals(MARKER, order.position, [NULL_SETUP], signals)
    navigation = _navigation(ephemerides, start, end)
    return VirtualStation(
        observations=observations,
        sources=sources,
        frame=frame_in_words(result, order, number=next(iter(planned)), time=start),
        navigation=navigation,
        warnings=[*place_warnings(result, order.position), *_warnings(order, observations, sources, navigation)],
        has_nominal_strengths=bool(lacks_strength.any()),
    )


def check_files(masters: Sequence[str], stations: Sequence[str], has_orbits: bool) -> None:
    """Refuse an order if the `stations` that still have files lack one of its masters, or if its orbits are gone."""
    missing = sorted(set(masters) - set(stations))
    if missing or not has_orbits:
        what = f"observations of {listed(missing)}" if missing else "orbits"
        raise InputError(f"The dataset no longer has the run's {what}.", "Add those files again, and start a new run.")


def _orbits(session: RtkSession, inputs: Inputs) -> Orbits | None:
    """Choose the orbits that the session was solved on, since its troposphere holds their errors."""
    return inputs.broadcast if session.broadcast else inputs.precise


def _displacer(field: Field, session: RtkSession, inputs: Inputs, distance_km: float) -> Displacer:
    """Build the displacer for a master at this distance."""
    orbits = _orbits(session, inputs)
    assert orbits
    shrinkage = session.shrinkage(np.array([distance_km]))
    troposphere_weight, ionosphere_weight = shrinkage.weight[0].tolist()

    return Displacer(
        troposphere=field,
        ionosphere=session.ionosphere,
        orbits=orbits,
        fallback=inputs.broadcast,
        antennas=inputs.antennas,
        patterns=CarrierPatterns(inputs.antennas, session.stand_in_antenna),
        weights=(troposphere_weight, ionosphere_weight),
        keeps_unfixed=bool(shrinkage.keeps_unfixed[0]),
        air_alone=session.correction_sums is not None,
    )


def _source(name: str, start: float, distance_km: float, master: Master, displacer: Displacer) -> Source:
    return Source(
        name=name,
        start=start,
        distance_km=distance_km,
        is_calibrated=displacer.patterns.is_calibrated(master.setup),
        weights=displacer.weights,
        keeps_unfixed=displacer.keeps_unfixed,
        receiver=master.setup.receiver,
    )


def _by_antenna(station: Station, span: MasterSpan, session: RtkSession) -> Iterator[tuple[Master, Signals]]:
    """Yield the span's signals separately for each antenna that the station had during it."""
    observations = station.observations
    signals = observations.all_signals or observations.table_signals()

    # An epoch belongs to the second that is nearest to its time tag.
    second = np.rint(signals.time)
    signals = signals[(second >= span.start) & (second < span.end)]
    setup = setup_in_use(observations.setups, signals.time)
    for rows in groups(setup):
        marker = session.markers[span.station]
        yield Master(span.station, marker, observations.setups[setup[rows[0]]], station.loading), signals[rows]


def _rows_by_hour(time: Floats, is_wanted: Bools, start: float) -> list[Ints]:
    """Group the wanted rows by the hour since `start`."""
    hour = np.where(is_wanted, (time - start) // HOUR, -1)
    return [rows for rows in groups(hour) if is_wanted[rows[0]]]


def _kept(original: Signals, hours: list[tuple[Ints, Signals]], is_after_change: bool) -> Signals:
    """Keep the rows that were displaced. A loss of lock in a dropped row passes to the signal's next kept row.

    After a change of master, every signal begins with a loss of lock.
    """
    code_m, phase_cycles = np.full((2, len(original)), np.nan)
    for rows, moved in hours:
        code_m[rows] = moved.code_m
        phase_cycles[rows] = moved.phase_cycles

    flags = original.flags.copy()
    by_time = np.argsort(original.time, kind="stable")
    for places in groups(original.key[by_time]):
        rows = by_time[places]
        has_phase = np.isfinite(phase_cycles[rows])
        losses = np.cumsum(original.flags[rows] & LOST_LOCK)[has_phase].astype(int)
        has_lost = np.diff(losses, prepend=-1 if is_after_change else 0) > 0
        flags[rows[has_phase][has_lost]] |= LOST_LOCK

    signals = replace(original, code_m=code_m, phase_cycles=phase_cycles, flags=flags)
    return signals[np.isfinite(code_m) | np.isfinite(phase_cycles)]


def _navigation(tables: list[BroadcastOrbits], start: float, end: float) -> BroadcastOrbits | None:
    if not tables:
        return None

    records = BroadcastOrbits.join(tables).legacy()
    time = records.clock_time
    records = records[(time >= start - _NAVIGATION_MARGIN_S) & (time <= end + _NAVIGATION_MARGIN_S)]
    return records if len(records) else None


def _warnings(
    order: Order, observations: Observations, sources: list[Source], navigation: BroadcastOrbits | None
) -> list[str]:
    warnings = [*order.warnings, *interval_warnings(observations.times, order.interval_s)]

    first, last = observations.times[[0, -1]]
    slack_s = max(observations.interval_s, 1.0)
    if (order.start or first) < first - slack_s or (order.end or last) > last + slack_s:
        warnings.append(f"The run has fixed phases only from {to_iso(first)} to {to_iso(last)} of that time.")

    if uncalibrated := sorted({source.name for source in sources if not source.is_calibrated}):
        warnings.append(
            f"{listed(uncalibrated)} has no antenna calibration, so some of its pattern stays in the phases."
        )
    if navigation is None:
        warnings.append(
            "The dataset has no navigation data for that time that RINEX 3 or RTCM can hold. Use the rover's own."
        )
    return warnings
