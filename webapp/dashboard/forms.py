from collections.abc import Collection
from dataclasses import fields
from typing import Any

from django import forms
from django.contrib.auth.forms import AuthenticationForm

from engine.core.choices import Choices
from engine.core.errors import InputError
from engine.formats.tables.quantities import QUANTITIES
from webapp.accounts.identity import client_address
from webapp.accounts.models import FailedSignIn
from webapp.catalog import selection
from webapp.catalog.models import Asker, Dataset, Station


def choices_form(kind: type[Choices], data: Any = None) -> forms.Form:
    """Shows the options of a run or a study. `Choices.parse` checks them."""
    form = forms.Form(initial=kind().as_dict() | dict(data or {}), label_suffix="")
    for spec in fields(kind):
        meta = spec.metadata
        common = {"label": meta["label"], "help_text": meta["help"], "required": False}
        if meta["choices"]:
            form.fields[spec.name] = forms.ChoiceField(
                choices=[(choice, choice) for choice in meta["choices"]], **common
            )
        elif meta["within"]:
            number = forms.IntegerField if isinstance(spec.default, int) else forms.FloatField
            form.fields[spec.name] = number(min_value=meta["within"][0], max_value=meta["within"][1], **common)
        else:
            form.fields[spec.name] = forms.CharField(**common)
    return form


def given_choices(kind: type[Choices], data: Any) -> dict[str, str]:
    return {spec.name: data[spec.name] for spec in fields(kind) if data.get(spec.name)}


class SignInForm(AuthenticationForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["label_suffix"] = ""
        super().__init__(*args, **kwargs)

    def clean(self) -> dict[str, Any]:
        assert self.request
        name = self.cleaned_data.get("username", "")
        address = client_address(self.request)
        if FailedSignIn.too_many(name, address):
            raise forms.ValidationError("Too many tries have failed. Wait for 15 minutes.", "throttled")
        try:
            return super().clean()
        except forms.ValidationError:
            FailedSignIn.objects.create(username=name, address=address)
            raise


class DatasetForm(forms.ModelForm):
    class Meta:
        model = Dataset
        fields = ["name", "visibility", "group", "operational", "official"]

    def __init__(self, user: Asker, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, label_suffix="", **kwargs)  # type: ignore[misc]
        self.fields["group"].queryset = Dataset.groups_of(user)  # type: ignore[attr-defined]
        if not user.is_superuser:
            del self.fields["official"]


class StationForm(forms.ModelForm):
    class Meta:
        model = Station
        fields = Station.CORRECTIONS
        labels = {
            "eccentricity_up": "Eccentricity up (m)",
            "eccentricity_east": "Eccentricity east (m)",
            "eccentricity_north": "Eccentricity north (m)",
            "x": "X (m)",
            "y": "Y (m)",
            "z": "Z (m)",
        }

    def _post_clean(self) -> None:
        super()._post_clean()  # type: ignore[misc]
        try:
            selection.check_station(self.instance)
        except InputError as error:
            self.add_error(None, str(error))


class HintsForm(forms.Form):
    date_order = forms.ChoiceField(
        choices=[
            ("", "Tell from the dates"),
            ("dmy", "Day, month, year"),
            ("mdy", "Month, day, year"),
            ("ymd", "Year, month, day"),
        ],
        required=False,
    )
    time_zone = forms.CharField(
        required=False, help_text="UTC unless you say: GPS, an offset such as +01:00, or a name such as Europe/Oslo."
    )
    site = forms.CharField(required=False, help_text="The station or site that the file belongs to.")
    position = forms.CharField(required=False, help_text="Of the instrument: latitude, longitude, ellipsoidal height.")
    date = forms.CharField(required=False, help_text="The day on which the stream starts, as 2024-04-13.")
    rover = forms.CharField(required=False, help_text="Write yes for a receiver that moves.")
    region = forms.CharField(required=False, help_text="The part of the model to keep: west, east, south, north.")

    def __init__(self, headings: list[str], *args: Any, **kwargs: Any) -> None:
        """Add a choice of column and unit for each role, if the file is a table with these headings."""
        super().__init__(*args, label_suffix="", **kwargs)  # type: ignore[misc]
        for role, quantity in QUANTITIES.items() if headings else ():
            label = quantity.label[0].upper() + quantity.label[1:]
            columns = [("", "By its heading"), *((text, text) for text in headings)]
            self.fields[f"{role}_column"] = forms.ChoiceField(choices=columns, required=False, label=label)
            if len(quantity.guesses) > 1:
                units = [("", "By its heading or size"), *((unit, unit) for unit in quantity.units)]
                self.fields[f"{role}_unit"] = forms.ChoiceField(
                    choices=units, required=False, label=f"Unit of {quantity.label}"
                )

    def keep_only(self, names: Collection[str]) -> None:
        """Drop the other hints. A table's columns and units stay."""
        for name in self.base_fields.keys() - set(names):
            del self.fields[name]
