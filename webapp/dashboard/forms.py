import re
from collections.abc import Collection, Mapping
from dataclasses import fields
from datetime import date, datetime
from typing import Any

from django import forms
from django.contrib.auth.forms import AuthenticationForm
from django.contrib.auth.models import Group

from engine.core.choices import Choices
from engine.core.errors import InputError, quoted
from engine.formats.tables.quantities import QUANTITIES
from webapp.accounts.identity import client_address
from webapp.accounts.models import FailedSignIn
from webapp.catalog import selection
from webapp.catalog.models import Asker, Dataset, Station

EDGES = ("west", "east", "south", "north")
#: An east edge that is less than the west edge lies across 180°. If the box would be wider than this, they are swapped.
_WIDEST_ACROSS_DEG = 180
_DATE_SEPARATORS = re.compile(r"[\s,;_]+")
_SPACE_BEFORE_TIME = re.compile(r"(?<=\d)[ \t](?=\d\d:\d\d)")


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


def read_dates(text: str, with_times: bool = False) -> list[date]:
    """Read the dates that were typed or pasted into a field. An error names its line, if there are several.

    With `with_times`, a date may have a time, and is then a datetime.
    """
    lines = (_SPACE_BEFORE_TIME.sub("T", text) if with_times else text).splitlines()
    dates = []
    for number, line in enumerate(lines, start=1):
        for word in filter(None, _DATE_SEPARATORS.split(line)):
            try:
                dates.append((datetime if with_times and "T" in word else date).fromisoformat(word))
            except ValueError:
                place = f"Line {number}: " if len(lines) > 1 else ""
                message = f"{place}{quoted(word)} is no date. Write it as 2024-02-03 or 20240203."
                timed = " With a time, write 2024-02-03T16:42." if with_times else ""
                raise forms.ValidationError(message + timed) from None
    return dates


class BoxForm(forms.Form):
    """A form with the four edges of a box, in degrees. parts/box_fields.html shows them."""

    west = forms.FloatField(min_value=-720, max_value=720)
    east = forms.FloatField(min_value=-720, max_value=720)
    south = forms.FloatField(min_value=-90, max_value=90)
    north = forms.FloatField(min_value=-90, max_value=90)

    def clean_east(self) -> float:
        west, east = self.cleaned_data.get("west"), self.cleaned_data["east"]
        if west is None:
            return east

        is_across_date_line = 0 < east + 360 - west <= _WIDEST_ACROSS_DEG
        if east <= west and not is_across_date_line:
            raise forms.ValidationError(
                f"East must be greater than west, which is {west:g}. Across the date line, write 170 to -170."
            )
        if east - west > 360:
            raise forms.ValidationError("A box is at most 360° wide.")
        return east

    def clean_north(self) -> float:
        south, north = self.cleaned_data.get("south"), self.cleaned_data["north"]
        if south is not None and north <= south:
            raise forms.ValidationError(f"North must be greater than south, which is {south:g}.")
        return north

    @property
    def bounds(self) -> list[float]:
        return [self.cleaned_data[edge] for edge in EDGES]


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

    def clean_group(self) -> Group | None:
        group = self.cleaned_data["group"]
        if group is None and self.cleaned_data.get("visibility") == Dataset.Visibility.GROUP:
            if self.fields["group"].queryset.exists():  # type: ignore[attr-defined]
                raise forms.ValidationError("Choose the group that may read it.")
            raise forms.ValidationError("There is no group that you can share with. An administrator can add one.")
        return group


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

    def show_values_of_files(self, values: Mapping[str, str]) -> None:
        """Say under each field what the files give, which counts while the field is empty."""
        for name, value in values.items():
            self.fields[name].help_text = f"{self.fields[name].help_text} The files give {value}.".strip()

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
    pressure_level = forms.ChoiceField(
        choices=[("", "Tell from the values"), ("station", "As measured"), ("sea", "Reduced to sea level")],
        required=False,
    )
    date = forms.CharField(required=False, help_text="The day on which the stream starts, as 2024-04-13.")
    rover = forms.CharField(required=False, help_text="Write yes for a receiver that moves.")
    region = forms.CharField(required=False, help_text="The part of the model to keep: west, east, south, north.")

    def __init__(self, headings: list[str], *args: Any, **kwargs: Any) -> None:
        """Add a choice of column and unit for each role, if the file is a table with these headings."""
        super().__init__(*args, label_suffix="", **kwargs)  # type: ignore[misc]
        for role, quantity in QUANTITIES.items() if headings else ():
            label = quantity.label[0].upper() + quantity.label[1:]
            columns = [("", "By its heading"), *((text, text) for text in headings), ("none", "There is none")]
            self.fields[f"{role}_column"] = forms.ChoiceField(choices=columns, required=False, label=label)
            if quantity.units:
                units = [("", "By its heading or size"), *((unit, unit) for unit in quantity.units)]
                self.fields[f"{role}_unit"] = forms.ChoiceField(
                    choices=units, required=False, label=f"Unit of {quantity.label}"
                )
                self.fields[f"{role}_scale"] = forms.CharField(
                    required=False, label=f"Scale of {quantity.label}", help_text="What to multiply by, as 0.1."
                )

        # The API and the commands take more values than a list offers. Sending the form must not lose one of those.
        for name, value in self.initial.items():
            field = self.fields.get(name)
            if isinstance(field, forms.ChoiceField) and not field.valid_value(value):
                field.choices = [*field.choices, (value, value)]  # type: ignore[misc]

    def keep_only(self, names: Collection[str]) -> None:
        """Drop the other hints. A table's columns stay, and so do the units that are guessed from the numbers."""
        guessed = {f"{role}_unit" for role, quantity in QUANTITIES.items() if len(quantity.guesses) > 1}
        for name in self.fields.keys() - {*names, *guessed}:
            if not name.endswith("_column"):
                del self.fields[name]
