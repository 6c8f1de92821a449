"""Let anyone run a study on the demonstration, within limits on the work and the storage that this takes."""

from collections.abc import Mapping
from typing import Any

from django.conf import settings
from django.contrib.auth.hashers import make_password
from django.contrib.auth.models import User
from django.db import transaction

from engine import __version__
from engine.studies import STUDIES
from webapp.accounts.identity import LOCAL_OWNER
from webapp.catalog.models import Asker, Dataset, Datasets, Display
from webapp.catalog.quotas import QuotaError
from webapp.runs import jobs
from webapp.runs.models import ACTIVE, PredictionRun, Status, Study

#: The name that `serve --demo` gives its dataset.
DEMONSTRATION = "Southern Norway (simulated demonstration)"
#: The account that owns the studies of all visitors. No form accepts this name, so it is nobody's.
_VISITORS = "(visitors)"
#: Of the visitors' studies on the demonstration, and of each other user's, this many are kept.
_KEPT = 50


def open_to(asker: Asker) -> Datasets:
    """Select the demonstration, if the asker may study it without owning it."""
    is_refused = isinstance(asker, Display) or not (asker.is_authenticated or settings.LIMITS["visitor_studies"])
    demonstration = Dataset.objects.filter(
        name=DEMONSTRATION, owner__username=LOCAL_OWNER, simulated=True, visibility=Dataset.Visibility.PUBLIC
    )
    return demonstration.none() if is_refused else demonstration


def start(
    kind: str, asker: Asker, options: Mapping[str, Any], dataset: Dataset, run: PredictionRun | None = None
) -> tuple[Study, bool]:
    """Queue a study of a dataset from `open_to`, or find the one that answers the same question.

    Returns the study, and whether it is new. Raises InputError as `jobs.start_study` does.
    """
    checked_options = STUDIES[kind].choices.parse(options).as_dict()
    with transaction.atomic():
        Dataset.objects.select_for_update().get(pk=dataset.pk)  # so that requests at one moment cannot pass the limit
        if earlier := _same_study(kind, checked_options, dataset, run):
            return earlier, False

        owner = asker if isinstance(asker, User) else _visitors_with_room()
        study = jobs.start_study(kind, owner, options, dataset, run)
        ended = owner.studies.filter(dataset=dataset).exclude(status__in=ACTIVE)
        Study.objects.filter(pk__in=list(ended.values_list("pk", flat=True)[_KEPT - 1 :])).delete()
    return study, True


def _same_study(kind: str, options: Mapping[str, Any], dataset: Dataset, run: PredictionRun | None) -> Study | None:
    run = run or dataset.runs.light().filter(status=Status.DONE, live_until=None).first()
    studies = dataset.studies.filter(kind=kind, run=run, status__in=[*ACTIVE, Status.DONE])
    current = studies.filter(engine_version__in=["", __version__]).defer("findings", "inputs")
    return next((study for study in current if study.options == options), None)


def _visitors_with_room() -> User:
    defaults = {"is_active": False, "password": make_password(None)}
    visitors, _ = User.objects.get_or_create(username=_VISITORS, defaults=defaults)
    if visitors.studies.filter(status__in=ACTIVE).count() >= settings.LIMITS["visitor_studies"]:
        raise QuotaError("Other visitors' studies are still waiting or running.", "Try again in a minute, or sign in.")
    return visitors
