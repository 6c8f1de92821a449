"""Solve a rover against the best that there is: a network, one base, or the orbits alone."""

from typing import NamedTuple

from django.db.models import Q, QuerySet

from engine.core.errors import InputError, listed
from engine.exports.positions import Delivery, deliver
from engine.inputs.gather import Inputs
from engine.pipeline.progress import Progress
from engine.positioning.camera import shutters_of
from engine.positioning.job import against_files, against_network
from engine.positioning.options import PositionOptions
from engine.positioning.solution import Positions
from webapp.catalog import decoding, selection
from webapp.catalog.models import DataFile, Dataset
from webapp.runs import results, virtual_stations
from webapp.runs.models import PredictionRun
from webapp.runs.positions.choices import PositionChoices
from webapp.runs.positions.finding import Found, NotCoveredError, find_cover, find_orbits, is_strangers
from webapp.runs.positions.reading import GivenFiles
from webapp.runs.record import DatasetRecord
from webapp.runs.results import Source

#: A run; a dataset; the datasets among which one is to be found; or None, for the given files alone.
Against = PredictionRun | Dataset | QuerySet[Dataset] | None

#: A base has no use for these, which may be large.
_NOT_FOR_A_BASE = ("radiometer", "soundings", "zenith", "weather_model")
_WHAT_TO_ADD = (
    "Add a navigation file or SP3 orbits of that time, which is enough to position it alone. Add a base's observations "
    "too, for centimetres in a short time."
)


class Solved(NamedTuple):
    positions: Positions
    #: The dataset whose stations or orbits were used, and the run if it was a single one.
    dataset: Dataset | None = None
    run_id: int | None = None


def check_run(run: PredictionRun) -> None:
    """Raise InputError unless a rover can be positioned against the run."""
    if not results.result_of(run).has_ionosphere:
        raise InputError(
            f"{run} has kept no fixed phases, so no rover can be positioned against it.",
            f"Choose dataset {run.dataset_id} itself. Its nearest station then serves as the base.",
        )


def solve(given: GivenFiles, against: Against, options: PositionOptions, progress: Progress) -> Solved:
    """Position the rover. Whatever was not used as the user may have expected is added to the doubts."""
    notes: list[str] = []
    if given.bases and isinstance(against, PredictionRun | Dataset):
        notes.append(f"The base's file was not used, since a {_noun(against)} was chosen. To use it, choose none.")

    if isinstance(against, PredictionRun):
        check_run(against)
        solved = _against_network(given, against, options, progress)
    elif against is None or (given.bases and not isinstance(against, Dataset)):
        solved = _against_given(given, Dataset.objects.none() if against is None else against, options, progress)
    else:
        solved = _against_datasets(given, against, options, progress, notes)

    solved.positions.doubts = list(dict.fromkeys([*notes, *solved.positions.doubts, *given.refusals]))
    return solved


def hand_over(given: GivenFiles, positions: Positions, choices: PositionChoices) -> Delivery:
    """Make the report and the files, in the frame that was chosen."""
    shutters = shutters_of([*given.observed, *given.supporting])
    return deliver(positions, choices.crs, choices.year(), shutters, choices.images)


def _noun(chosen: PredictionRun | Dataset) -> str:
    return "run" if isinstance(chosen, PredictionRun) else "dataset"


def _against_datasets(
    given: GivenFiles,
    against: Dataset | QuerySet[Dataset],
    options: PositionOptions,
    progress: Progress,
    notes: list[str],
) -> Solved:
    progress("Finding the dataset", 0.03)
    datasets = Dataset.objects.filter(pk=against.pk) if isinstance(against, Dataset) else against
    borrowed = DataFile.objects.none() if given.has_orbits else find_orbits(given, datasets)
    products = selection.inputs(borrowed.filter(kind__in=("orbits", "navigation")), {})
    place = given.rover.place([source for source in (products.broadcast, products.precise) if source])

    try:
        found = find_cover(given, place, datasets, options.base)
    except NotCoveredError as error:
        subject = f"Dataset {against.pk} does not cover" if isinstance(against, Dataset) else "No dataset covers"
        cause = f"{subject} the file. {error.cause}"
        if options.base:
            raise InputError(cause, "Check the base's name, or leave it out.") from None
        if not given.has_orbits and not borrowed.exists():
            raise InputError(f"{cause} There are no orbits of that time either.", _WHAT_TO_ADD) from None

        notes.append(f"{cause} So it was positioned alone. For centimetres in a short time, add a base's file.")
        return _against_given(given, datasets, options, progress)

    if is_strangers(found.dataset):
        notes.append(
            f"Dataset {found.dataset.pk} is not yours, your groups' or the site's own, and no such dataset covers the "
            "file. The position is only as good as that dataset's coordinates."
        )

    # A position against a network says itself which of that network's stations is the rover.
    uses_network = found.record is not None and not options.base_position
    passed_over = [
        f"{code} of dataset {pk}" for pk, code in found.rover_stations if not (uses_network and pk == found.dataset.pk)
    ]
    if passed_over:
        notes.append(
            f"The rover is itself the station {listed(passed_over)}. It cannot be its own base, so the datasets were "
            "compared by their other stations."
        )

    # A run has its own coordinates, so whoever gives the base's asks for that station alone.
    if found.record and uses_network:
        return _against_network(given, found.record, options, progress)

    if not options.base_position:
        notes.append(
            f"Dataset {found.dataset.pk} has no run with fixed phases for that time, so one station served as the "
            "base. A run would add the network's atmosphere, and the base's coordinates."
        )
    return _against_station(given, found, borrowed, options, progress)


def _against_network(given: GivenFiles, source: Source, options: PositionOptions, progress: Progress) -> Solved:
    result = virtual_stations.sessions_of(source)
    positions = against_network(given.rover, result, virtual_stations.reader_of(source), options, progress)

    run_ids = [run.id for run in source.result.used] if isinstance(source, DatasetRecord) else [source.pk]
    return Solved(positions, source.dataset, run_ids[0] if len(run_ids) == 1 else None)


def _against_station(
    given: GivenFiles, found: Found, borrowed: QuerySet[DataFile], options: PositionOptions, progress: Progress
) -> Solved:
    """Solve against the nearest station of a dataset, with `borrowed` orbits if the dataset has none."""
    progress("Reading the base's observations", 0.06)
    files = selection.usable_files(found.dataset, given.rover.span).exclude(kind__in=_NOT_FOR_A_BASE)
    files = files.filter(~Q(kind="observations") | Q(session__station__code__in=found.codes))
    if not files.filter(Q(kind__in=("orbits", "navigation")) | Q(has_ephemerides=True)).exists():
        files = DataFile.objects.filter(Q(pk__in=files) | Q(pk__in=borrowed)).select_related("upload")

    inputs = selection.inputs(files, selection.corrections(found.dataset), every_epoch=True)
    return Solved(against_files(given.rover, inputs, options, progress), found.dataset)


def _against_given(
    given: GivenFiles, datasets: QuerySet[Dataset], options: PositionOptions, progress: Progress
) -> Solved:
    """Solve against the user's own files, with the orbits of one of the datasets if they have none."""
    borrowed = [] if given.has_orbits else list(find_orbits(given, datasets))
    inputs = Inputs.gather([*given.bases, *given.supporting, *decoding.load(borrowed)])
    positions = against_files(given.rover, inputs, options, progress)
    return Solved(positions, borrowed[0].dataset if borrowed else None)
