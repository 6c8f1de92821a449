"""Stage 2: fit the field. Anchor the stations' delays, and fit their covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from engine.atmosphere.model import Model
from engine.atmosphere.radiometer import Radiometry
from engine.atmosphere.soundings import Sounding
from engine.atmosphere.weather import Weather
from engine.covariance.model import Covariance
from engine.inputs.checks.weather_model import checked_barometers
from engine.pipeline.live_end import less_sure_at_the_end
from engine.pipeline.options import Options
from engine.pipeline.progress import StageProgress, Warn, ignore, part_of
from engine.pipeline.station_delays import StationDelays
from engine.prediction import anchors, calibration
from engine.prediction.anchors import Anchor
from engine.prediction.assembly import ray_data, zenith_data
from engine.prediction.collocation import Predictor
from engine.prediction.comparisons import Comparisons
from engine.prediction.field import Field
from engine.prediction.fitting import fit_collocation
from engine.prediction.stations import StationSeries

_FITTED_TO_GNSS = "GNSS, so the two agree on average by construction"


@dataclass(frozen=True)
class Instruments:
    """The other instruments that measure the delay. Each either anchors the field or is compared with it."""

    radiometry: Radiometry | None = None
    soundings: Sequence[Sounding] = ()
    #: Zenith delays from others, beside a network that is solved here.
    product: StationDelays | None = None


@dataclass(frozen=True)
class KnownCovariance:
    """Covariances that need no learning: each is given as it is, or as an earlier fit of the same network."""

    zenith: Covariance | Predictor | None = None
    slant: Covariance | Predictor | None = None
    #: Whether an earlier fit is only the start, from which the covariance moves to these data's weather.
    follows_weather: bool = False

    @classmethod
    def of(cls, field: Field) -> "KnownCovariance":
        return cls(field.zenith, field.slant)


@dataclass
class FittedField:
    field: Field
    #: The field from GNSS alone: anchored by the stations' own absolute delays, if they have any.
    gnss_field: Field
    series: StationSeries
    comparisons: Comparisons


def fit_field(
    delays: StationDelays,
    options: Options,
    instruments: Instruments | None = None,
    known: KnownCovariance | None = None,
    warn: Warn = ignore,
    progress: StageProgress = ignore,
    for_now: bool = False,
    zenith_fitted: Callable[[Field, StationSeries], None] = ignore,
) -> FittedField:
    """Anchor the delays and fit the field to all stations, with no validation. An unknown covariance is learned.

    With `for_now`, the anchor is the best for the last epoch, and that epoch is taken for the end of the data.
    `zenith_fitted` is called with the field and the stations' series before the slant delays are fitted.
    """
    instruments = instruments or Instruments()
    known = known or KnownCovariance()
    pressure_model = with_all_barometers(delays, instruments, warn)
    retrieval = options.given_retrieval()

    def as_anchors(radiometry: Radiometry | None) -> list[Anchor]:
        """Build an anchor from each kind of instrument, keeping the series near the network."""
        found = [anchors.from_radiometers(radiometry, retrieval, delays.model, pressure_model)]
        if instruments.product:
            found.append(instruments.product.absolute)
        found.append(anchors.from_soundings(instruments.soundings, delays.model, pressure_model))
        return [anchor.near(delays.sites.position, delays.epochs) for anchor in found]

    # A radiometer that soundings calibrate owes nothing to GNSS, and so may be the anchor.
    radiometry = instruments.radiometry
    if radiometry:
        soundings = calibration.from_soundings(instruments.soundings)
        radiometry = calibration.calibrated(radiometry, retrieval, soundings, pressure_model, "soundings", warn)
    candidates = [delays.absolute, *as_anchors(radiometry)]
    anchored_epochs = delays.epochs
    if for_now:
        anchored_epochs = delays.epochs[-1:]
        candidates = [anchor for anchor in candidates if anchor.speaks_at(delays.epochs[-1])]
    anchor = anchors.choose(candidates, options.anchor, anchored_epochs, warn, delays.weather_model_sigma_m)

    # The zenith delay, from the stations' series.
    zenith_share = 0.1 if delays.misclosures else 1.0
    field = _zenith_field(delays, anchor, pressure_model, options, known, part_of(progress, 0.0, zenith_share))
    if for_now and not delays.is_product:
        field.zenith = less_sure_at_the_end(field.zenith)
    gradients = delays.gradients
    series = StationSeries.of(field, gradients.times, gradients.value_m, gradients.sigma_m)
    zenith_fitted(field, series)

    # The slant delay, from the misclosures.
    if delays.misclosures:
        data = delays.on_model_ground(ray_data(delays.sites, delays.misclosures, anchor))
        settings = delays.settings(data, options)
        fitting = part_of(progress, zenith_share, 1.0)
        field.slant = fit_collocation(data, settings, known.slant, fitting, known.follows_weather)

    # Other instruments are calibrated by, and compared with, delays that rest on GNSS alone.
    gnss_field = field
    if anchor.kind != delays.absolute.kind and delays.absolute.series:
        gnss_field = _zenith_field(delays, delays.absolute, pressure_model, options, known, ignore)
    fitted_to_gnss: set[str] = set()
    if radiometry:
        if gnss_field.anchor != "model" and not gnss_field.anchor_is_wet:
            fitted_to_gnss = calibration.uncalibrated_sites(radiometry, retrieval)
            gnss = calibration.from_gnss(gnss_field)
            radiometry = calibration.calibrated(radiometry, retrieval, gnss, pressure_model, _FITTED_TO_GNSS, warn)
        calibration.report_uncalibrated(radiometry, retrieval, warn)

    return FittedField(
        field=field,
        gnss_field=gnss_field,
        series=series,
        comparisons=Comparisons.of(gnss_field, as_anchors(radiometry), fitted_to_gnss),
    )


def with_all_barometers(delays: StationDelays, instruments: Instruments, warn: Warn = ignore) -> Model:
    """Return the a-priori model with the pressures of sounding launches and of products added to its weather."""
    launches = checked_barometers(anchors.launch_weather(instruments.soundings), delays.model.background, warn)
    sources = [delays.model.weather, launches, delays.barometers]
    if instruments.product:
        sources.append(instruments.product.barometers)
    return replace(delays.model, weather=Weather.join(sources))


def _zenith_field(
    delays: StationDelays,
    anchor: Anchor,
    pressure_model: Model,
    options: Options,
    known: KnownCovariance,
    progress: StageProgress,
) -> Field:
    data = delays.on_model_ground(zenith_data(delays.sites, delays.series, delays.absolute.kind, anchor))
    return Field(
        model=delays.model,
        pressure_model=pressure_model,
        zenith=fit_collocation(data, delays.settings(data, options), known.zenith, progress, known.follows_weather),
        slant=None,
        orbits=delays.orbits,
        anchor=anchor.kind,
        anchor_sigma_m=anchor.sigma_m,
        anchor_is_wet=anchor.is_wet,
        station_count=len(delays.sites),
    )
