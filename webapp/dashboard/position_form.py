"""The form of a position: what to position against, and the options."""

import re
from collections.abc import Mapping
from typing import Any

from django import forms

from engine.core.errors import InputError
from webapp.catalog.models import Asker, DataFile, Dataset
from webapp.dashboard.forms import choices_form
from webapp.dashboard.views.common import in_form_words
from webapp.runs.models import Position, PredictionRun, Status
from webapp.runs.positions.choices import PositionChoices
from webapp.runs.positions.queueing import Chosen, checked_choices, chosen_of

#: The value of `against` for a dataset or a run that the user can no longer read.
UNCHANGED = "unchanged"
#: The fields that most users have a use for. The others are folded away.
_MAIN_FIELDS = ("crs", "epoch", "antenna", "antenna_height", "mode", "against")
#: This many of the newest datasets are offered, and as many runs. The page of any other leads here with it chosen.
_MOST_OFFERED = 50
_CHOICE = re.compile(r"(?P<kind>dataset|run):(?P<id>[0-9]{1,17})")


def read_chosen(user: Asker, value: str) -> Chosen:
    """Read the value of the field `against`. Raises InputError for what the user may not read."""
    if value in ("", "auto"):
        return "auto"
    if value == "files":
        return "files"

    chosen: Dataset | PredictionRun | None = None
    if choice := _CHOICE.fullmatch(value):
        rows = Dataset.objects if choice["kind"] == "dataset" else PredictionRun.objects
        chosen = rows.readable_by(user).filter(pk=choice["id"]).first()
    if chosen is None:
        raise InputError("There is no such dataset or run, or it is not yours to read.", "Choose another.")
    return chosen


def read_options(data: Mapping[str, Any], header: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Read the options that a form has sent. An empty one is the default, and so is the header's own antenna."""
    defaults = PositionChoices().as_dict()
    options = {name: data[name].strip() or default for name, default in defaults.items() if name in data}
    for name, as_header in _as_header(header).items():
        if name in options and options[name].split() == as_header.split():
            options[name] = ""
    return options


def field_errors(data: Mapping[str, Any]) -> dict[str, str]:
    """Check each option that a form has sent on its own, so that all mistakes can be shown at once."""
    errors = {}
    for name, value in read_options(data).items():
        try:
            checked_choices({name: value})
        except InputError as error:
            errors[name] = in_form_words(error, PositionChoices)
    return errors


def form_context(
    user: Asker, data: Mapping[str, Any], position: Position | None = None, errors: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """Make the fields, filled from the position if there is one, and then from what the request has."""
    values: dict[str, Any] = {}
    header = position.header if position else None
    if position:
        values = _as_header(header) | {name: value for name, value in position.options.items() if value != ""}
        values["against"] = _value_of(chosen_of(position))
        if _CHOICE.fullmatch(values["against"]) and not _is_readable(user, position):
            values["against"] = UNCHANGED
    values |= {name: data[name] for name in ("against", *PositionChoices().as_dict()) if name in data}

    form = choices_form(PositionChoices, values)
    form.fields["against"] = forms.ChoiceField(
        label="Position against",
        choices=_offers(user, values.get("against", "")),
        required=False,
        help_text="By itself, it takes a base that you send, or else the dataset that covers the file.",
    )
    for name, as_header in _as_header(header).items():
        meaning = str(form.fields[name].help_text).removesuffix("By default it is the header's.")
        form.fields[name].help_text = f"{meaning}The header has {as_header or 'none'}."

    for name, error in (errors or {}).items():
        form.errors[name] = form.error_class([error], field_id=form[name].auto_id)

    further = [field for field in form if field.name not in _MAIN_FIELDS]
    defaults = PositionChoices().as_dict()
    return {
        "main_fields": [form[name] for name in _MAIN_FIELDS],
        "further_fields": further,
        "has_further": any(field.field.has_changed(defaults[field.name], field.value()) for field in further),
    }


def _as_header(header: Mapping[str, Any] | None) -> dict[str, str]:
    return {"antenna": header["antenna"], "antenna_height": f"{header['antenna_height_m']:g}"} if header else {}


def _is_readable(user: Asker, position: Position) -> bool:
    return Dataset.objects.readable_by(user).filter(pk=position.dataset_id or 0).exists()


def _value_of(chosen: Chosen | None) -> str:
    if chosen is None:
        return UNCHANGED
    if isinstance(chosen, str):
        return chosen
    return f"{'dataset' if isinstance(chosen, Dataset) else 'run'}:{chosen.pk}"


def _offers(user: Asker, value: str) -> list[tuple[str, Any]]:
    """List what the user may position against. What is chosen already is among it, however old it is."""
    choice = _CHOICE.fullmatch(value)
    named = {choice["kind"]: choice["id"]} if choice else {}

    readable = Dataset.objects.readable_by(user)
    with_gnss = DataFile.objects.filter(kind__in=("observations", "orbits", "navigation")).values("dataset")
    datasets = [*readable.filter(pk=named.get("dataset", 0)), *readable.filter(pk__in=with_gnss)[:_MOST_OFFERED]]

    done = PredictionRun.objects.readable_by(user).light().filter(status=Status.DONE)
    runs = [*done.filter(pk=named.get("run", 0)), *done.filter(rtk__isnull=False)[:_MOST_OFFERED]]

    groups = {
        "A dataset": {_value_of(dataset): f"Dataset {dataset.pk}: {dataset.name}" for dataset in datasets},
        "One run": {_value_of(run): f"{run} of {run.dataset.name}" for run in runs},
    }
    return [
        ("auto", "Find it by itself"),
        ("files", "Only the files that I send"),
        *([(UNCHANGED, "As before, which is no longer there")] if value == UNCHANGED else []),
        *((title, list(offers.items())) for title, offers in groups.items() if offers),
    ]
