"""The form that starts from a public network. Its fields become the choices that the API and the command take."""

import hashlib
from datetime import date
from typing import Any

from django import forms

from webapp.dashboard.forms import BoxForm, read_dates
from webapp.sources.downloads.networks import MOST_DAYS, USUAL_STATIONS
from webapp.sources.downloads.registry import Archive


def _day(label: str) -> forms.DateField:
    return forms.DateField(label=label, required=False, widget=forms.DateInput(attrs={"type": "date"}))


class NetworkForm(BoxForm):
    source = forms.ChoiceField(label="Network")
    start = _day("First day")
    end = _day("Last day")
    dates = forms.CharField(
        label="Or single days",
        required=False,
        max_length=24 * MOST_DAYS,
        widget=forms.Textarea(attrs={"rows": 2, "spellcheck": "false"}),
        help_text="For an InSAR stack: as 2024-02-03 or 20240203, or pairs as 20240203_20240215.",
    )
    most_stations = forms.IntegerField(
        label="Most stations",
        required=False,
        min_value=1,
        widget=forms.NumberInput(
            attrs={"placeholder": "{zenith}, or {observations} with RINEX".format_map(USUAL_STATIONS)}
        ),
    )

    def __init__(self, networks: list[Archive], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        source = self.fields["source"]
        assert isinstance(source, forms.ChoiceField)
        source.choices = [(archive.name, archive.title) for archive in networks]

    def clean_dates(self) -> list[date]:
        return read_dates(self.cleaned_data["dates"])

    def clean_end(self) -> date | None:
        start, end = self.cleaned_data.get("start"), self.cleaned_data["end"]
        if start and end and end < start:
            raise forms.ValidationError("The last day is before the first.")
        return end

    @property
    def fingerprint(self) -> str:
        """A hash of a valid form, which changes with any of the choices."""
        return hashlib.sha256(repr(self.choices()).encode()).hexdigest()[:16]

    def choices(self) -> dict[str, Any]:
        """A valid form's choices, as `plan_network` takes them."""
        given = self.cleaned_data
        choices = {name: given[name] for name in ("source", "start", "end", "dates", "most_stations")}
        return choices | {"bounds": self.bounds}
