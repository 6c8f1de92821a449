"""The form for the export of a map or a table. Its fields become the choices that the API and the command take."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import Any

from django import forms
from django.core.exceptions import ValidationError

from engine.core.errors import quoted
from engine.exports import FORMATS
from engine.exports.request import LEAST_PIXEL_M, MOST_PIXEL_M
from engine.formats.scenes.geometry import MOST_INCIDENCE_DEG
from engine.geodesy.time import from_datetime
from engine.gnss.points import HEIGHT_RANGE_M
from engine.pipeline.maps import SHOWN_LAYERS
from engine.pipeline.round_times import LONGEST_STEP_MINUTES
from webapp.dashboard.forms import EDGES, BoxForm, read_dates
from webapp.runs.scenes import scene_choices

_SEPARATORS = re.compile(r"[\s,;]+")
#: A comma that may part thousands, as in 1,500, or decimals, as in 12,5.
_DOUBTFUL_COMMA = re.compile(r"(?<![\d.])(?:[1-9]|1[0-2]),\d{3}(?!\d)|(?<![\d.,])\d+,\d{1,2}(?![\d.]|,\d)")
_MOST_DATES = 2000
#: InSAR first: it is what most people come here for.
_MAP_FORMATS = sorted((name for name, form in FORMATS.items() if form.is_map), key=lambda name: "insar" not in name)
_OF_ONE_TIME = ("geotiff", "gacos")
_TABLE_FORMATS = [name for name, form in FORMATS.items() if not form.is_map]
#: The fields of each part of the form. A format uses some of the parts, and the page hides the others.
_PARTS = {
    "layer": ("layer",),
    "forecast": ("forecast",),
    "when": ("when",),
    "dates": ("dates", "time_of_day"),
    "span": ("start", "end"),
    "step": ("step",),
    "box": (*EDGES, "pixel_m"),
    "heights": ("heights",),
    "slants": ("slants",),
    "scene": ("like", "incidence", "heading", "heights_above", "timeseries"),
    "projection": ("projection",),
    "missing": ("skip_missing",),
    "frame": ("crs", "epoch"),
}


def _titled(names: list[str]) -> dict[str, str]:
    return {name: FORMATS[name].title for name in names}


def _angle(label: str, least_deg: float, most_deg: float, help_text: str) -> forms.FloatField:
    return forms.FloatField(
        label=label,
        required=False,
        min_value=least_deg,
        max_value=most_deg,
        widget=forms.NumberInput(attrs={"placeholder": "from the file"}),
        help_text=help_text,
    )


def _moment(label: str) -> forms.DateTimeField:
    return forms.DateTimeField(
        label=label,
        required=False,
        input_formats=["%Y%m%d"],  # besides ISO 8601
        error_messages={"invalid": "This is no time. Write it as 2024-02-03 06:00, or as 2024-02-03."},
    )


def skip_missing_field() -> forms.BooleanField:
    return forms.BooleanField(
        label="Leave out dates without data",
        required=False,
        help_text="A date without GNSS is filled from the weather model. This is for those that have neither. "
        "They stay uncorrected, and MintPy's reference date cannot be one of them.",
    )


def _parts_used(name: str, when: str, layer: str, of_record: bool) -> list[str]:
    """List the parts of the form that a format uses. Only netCDF takes either dates or a span.

    The parts `mean`, `total` and `many` have no fields. They explain a departure's span, that a format has one
    quantity, and that it takes many dates.
    """
    # On a record, a departure is taken from the mean of a span.
    of_dates = ["layer", "dates", "forecast", *(["span", "mean"] if of_record and layer == "departure" else [])]
    if name == "netcdf":
        return ["when", *(["layer", "span", "step"] if when == "span" else [*of_dates, "many"]), "box", "heights"]
    if name == "geotiff":
        return [*of_dates, "box", "heights"]
    if name == "insar-stack":
        return ["total", "dates", "many", "missing", "box", "projection"]
    if name == "insar-delay":
        return ["total", "scene", "dates", "many", "missing"]
    if name in _MAP_FORMATS:
        return ["total", "dates", "box", "heights"]
    if name == "baselines-csv" and not of_record:  # a run's scores are of all its times
        return []
    if name == "station-days-csv":
        return ["span"]
    if name == "coordinates-csv":
        return ["span", "frame"]
    return ["span", "step", "slants"] if name == "sinex-tro" else ["span", "step"]


class ExportForm(BoxForm):
    format = forms.ChoiceField(choices={"Maps": _titled(_MAP_FORMATS), "Stations": _titled(_TABLE_FORMATS)})
    layer = forms.ChoiceField(required=False, help_text="It comes first in the file, and the usual layers follow.")
    forecast = forms.BooleanField(
        label="Allow a forecast",
        required=False,
        help_text="The time may then lie up to six hours past the last data. The file is marked as a forecast.",
    )
    when = forms.ChoiceField(
        label="Times", required=False, choices=[("span", "Every time in a span"), ("dates", "One time on each date")]
    )
    like = forms.FileField(
        label="Geometry",
        required=False,
        help_text="A GeoTIFF of the scene's heights in any projection, or MintPy's geometryGeo.h5 or geometryRadar.h5.",
    )
    incidence = _angle("Incidence (°)", 0, MOST_INCIDENCE_DEG, "From the vertical.")
    heading = _angle("Heading (°)", -360, 360, "Of the flight, clockwise from north.")
    heights_above = forms.ChoiceField(
        label="Its heights are above",
        required=False,
        choices=[("", "What the file implies"), ("sea-level", "Sea level"), ("ellipsoid", "The ellipsoid")],
    )
    timeseries = forms.FileField(
        label="MintPy's time series",
        required=False,
        help_text="If you give one, its dates and its time of day count in place of those below.",
    )
    projection = forms.CharField(
        required=False,
        max_length=200,
        widget=forms.TextInput(attrs={"placeholder": "latitude and longitude"}),
        help_text="That of your stack, as EPSG:32616. The box stays in degrees.",
    )
    dates = forms.CharField(
        required=False,
        max_length=24 * _MOST_DATES,
        widget=forms.Textarea(attrs={"rows": 3, "spellcheck": "false"}),
        help_text="As 2024-02-03 or 20240203, or with its own time as 2024-02-03T16:42.",
    )
    time_of_day = forms.TimeField(
        label="Time of day (UTC)",
        required=False,
        widget=forms.TimeInput(attrs={"placeholder": "16:42:10"}),
        help_text="On the 24-hour clock, for the dates without a time. For InSAR, that of the satellite's pass.",
    )
    skip_missing = skip_missing_field()
    start = _moment("Start (UTC)")
    end = _moment("End (UTC)")
    step = forms.IntegerField(
        label="Step (minutes)",
        required=False,
        min_value=1,
        max_value=LONGEST_STEP_MINUTES,
        widget=forms.NumberInput(attrs={"placeholder": "every epoch"}),
        help_text="A step gives round times in UTC. Without one, they are the data's, on whole minutes if the data "
        "have a regular step. Gaps stay gaps.",
    )
    slants = forms.BooleanField(
        label="With the observed slant delays",
        required=False,
        help_text="One row for each station, satellite and epoch. They need a network's observations.",
    )
    crs = forms.CharField(
        label="System",
        required=False,
        max_length=200,
        widget=forms.TextInput(attrs={"placeholder": "the orbits' frame"}),
        help_text="As EPSG:25832 or ETRF2000.",
    )
    epoch = forms.FloatField(
        required=False, widget=forms.NumberInput(attrs={"placeholder": "as observed"}), help_text="A decimal year."
    )
    pixel_m = forms.FloatField(
        label="Pixel size (m)",
        min_value=LEAST_PIXEL_M,
        max_value=MOST_PIXEL_M,
        help_text="It follows the box until you set it.",
    )
    heights = forms.CharField(
        label="Heights (m)",
        required=False,
        max_length=1000,
        widget=forms.TextInput(attrs={"placeholder": "on the ground"}),
        help_text="Above the ellipsoid. One gives a level surface; several give netCDF a third axis.",
    )

    def __init__(
        self, *args: Any, of_record: bool = False, layers: Iterable[str] = SHOWN_LAYERS, **kwargs: Any
    ) -> None:
        # The browser would refuse to send a form in which a hidden field is empty.
        super().__init__(*args, use_required_attribute=False, **kwargs)  # type: ignore[misc]
        self._of_record = of_record
        self.fields["layer"].choices = {name: SHOWN_LAYERS[name].title for name in layers}  # type: ignore[attr-defined]

    def show_defaults(self, first: datetime, last: datetime) -> None:
        """Show in the empty fields of the span what they stand for."""
        for name, moment in (("start", first), ("end", last)):
            self.fields[name].widget.attrs["placeholder"] = f"{moment + timedelta(seconds=30):%Y-%m-%d %H:%M}"

    @property
    def parts_by_format(self) -> dict[str, dict[str, list[str]]]:
        """For the page's script: the parts to show, by the format and then by the field `when`."""
        return self.parts_for_layer("")

    def parts_for_layer(self, layer: str) -> dict[str, dict[str, list[str]]]:
        """List the parts as `parts_by_format` does, for a layer that may need more."""
        return {
            name: {when: _parts_used(name, when, layer, self._of_record) for when in ("span", "dates")}
            for name in FORMATS
        }

    def clean_dates(self) -> list[date]:
        dates = sorted(set(read_dates(self.cleaned_data["dates"], with_times=True)), key=str)
        for day in dates:
            _check_year(day)
        return dates

    def clean_start(self) -> datetime | None:
        _check_year(self.cleaned_data["start"])
        return self.cleaned_data["start"]

    def clean_end(self) -> datetime | None:
        _check_year(self.cleaned_data["end"])
        return self.cleaned_data["end"]

    def clean_heights(self) -> list[float]:
        if doubtful := _DOUBTFUL_COMMA.search(self.cleaned_data["heights"]):
            raise ValidationError(
                f"{quoted(doubtful[0])} could be one height or two. Write one as 1500 or 12.5, and put a space "
                "between two."
            )

        low_m, high_m = HEIGHT_RANGE_M
        each = forms.FloatField(min_value=low_m, max_value=high_m)
        return [each.clean(word) for word in _SEPARATORS.split(self.cleaned_data["heights"]) if word]

    def clean(self) -> None:
        """Pass over the fields that the format does not use. Where it uses dates, require them and a time of day."""
        given = self.cleaned_data
        for part in _PARTS.keys() - self._parts:
            for name in _PARTS[part]:
                self.errors.pop(name, None)

        if "scene" in self._parts and not given.get("like") and "like" not in self.errors:
            self.add_error("like", "Choose the scene's geometry file.")

        if "scene" in self._parts and given.get("timeseries"):
            for name in _PARTS["dates"]:
                self.errors.pop(name, None)
        elif "dates" in self._parts:
            if given.get("dates") == []:
                self.add_error("dates", "Give at least one date.")
            days = given.get("dates", [])
            if not all(isinstance(day, datetime) for day in days) and given.get("time_of_day", time()) is None:
                self.add_error("time_of_day", "Give the time of day.")
            if len(days) > 1 and given.get("format") in _OF_ONE_TIME:
                others = " or ".join(f"“{FORMATS[name].title}”" for name in ("netcdf", "insar-stack"))
                self.add_error("dates", f"This format holds one time. Give one date, or choose {others}.")

    def choices(self) -> dict[str, Any]:
        """A valid form's choices, as `checked_request` takes them."""
        given = self.cleaned_data
        choices: dict[str, Any] = {}
        choices |= {name: given[name] for name in ("layer", "forecast") if name in self._parts and given[name]}
        if "scene" in self._parts:
            choices |= scene_choices(given["like"], given["timeseries"])
            choices |= {"incidence": given["incidence"], "heading": given["heading"]}
            choices["heights_above"] = given["heights_above"] or None
        if "projection" in self._parts and given["projection"]:
            choices["crs"] = given["projection"]
        if "dates" in self._parts and "times" not in choices:
            choices["times"] = sorted({_gps_time(day, given.get("time_of_day")) for day in given["dates"]})
        if "span" in self._parts:
            choices |= {name: from_datetime(given[name]) for name in ("start", "end") if given[name]}
        if "step" in self._parts and given["step"]:
            choices["step_s"] = 60.0 * given["step"]
        if "slants" in self._parts and given["slants"]:
            choices["slants"] = True
        if "missing" in self._parts and given["skip_missing"]:
            choices["skip_missing"] = True
        if "frame" in self._parts:
            choices |= {name: given[name] for name in _PARTS["frame"] if given[name] not in ("", None)}
        if "box" in self._parts:
            choices |= {"bounds": tuple(self.bounds), "pixel_m": given["pixel_m"]}
            choices |= _surface(given["heights"] if "heights" in self._parts else [])
        return choices

    @property
    def _parts(self) -> list[str]:
        """The parts that the chosen format uses. If `when` is not sent, dates count wherever they are given."""
        when = self.cleaned_data.get("when") or ("dates" if self.data.get("dates") else "span")
        name = self.cleaned_data.get("format", _MAP_FORMATS[0])
        return _parts_used(name, when, self.cleaned_data.get("layer", ""), self._of_record)


def _gps_time(day: date, time_of_day: time | None) -> float:
    return from_datetime(day if isinstance(day, datetime) else datetime.combine(day, time_of_day or time()))


def fields_of(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """Turn a stored export's format and options back into the form's values. A file cannot be among them."""
    same = ("layer", "forecast", "incidence", "heading", "heights_above", "skip_missing", "slants", "epoch", "pixel_m")
    values = {key: options[key] for key in same if key in options} | {"format": name}
    values["projection" if name == "insar-stack" else "crs"] = options.get("crs")
    values |= {key: as_typed(datetime.fromisoformat(options[key])) for key in ("start", "end") if options.get(key)}
    values |= dict(zip(EDGES, options.get("bounds", ()), strict=False))
    values["step"] = round(options.get("step_s", 0) / 60) or None
    values["heights"] = " ".join(f"{m:g}" for m in options.get("heights") or [options.get("height")] if m is not None)

    moments = [datetime.fromisoformat(text) for text in options.get("times", [])]
    if len({moment.time() for moment in moments}) == 1:
        values |= {"dates": "\n".join(f"{moment:%Y-%m-%d}" for moment in moments), "time_of_day": moments[0].time()}
    elif moments:
        values["dates"] = "\n".join(map(as_typed, moments))
    return values | {"when": "dates" if moments else "span"}


def as_typed(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}".removesuffix(":00") if moment else ""


def _check_year(day: date | None) -> None:
    if day and not 1980 < day.year < 2200:
        raise ValidationError(f"There are no GNSS data for {day:%Y-%m-%d}.")


def _surface(heights_m: list[float]) -> dict[str, Any]:
    if not heights_m:
        return {"surface": "terrain"}
    return {"height": heights_m[0]} if len(heights_m) == 1 else {"heights": heights_m}
