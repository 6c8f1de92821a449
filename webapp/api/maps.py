"""What a map is drawn from: a run's layers at a few heights, and the relief and geography under them."""

from dataclasses import asdict
from typing import Any

from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.decorators import api_view
from rest_framework.request import Request
from rest_framework.response import Response

from engine.geodesy.places import places_named
from engine.pipeline.maps import SHOWN_LAYERS
from webapp.api.catalog import find_dataset
from webapp.api.fields import BoundedSerializer, Bounds, GpsTime, forecast, height, query, surface
from webapp.runs.models import PredictionRun
from webapp.runs.queries import base_map, colours
from webapp.runs.queries.levels import DETAILS, draw_levels

_MOST_PIXELS_ALONG = 1200
_MOST_PLACES = 8
_LAYERS = " ".join(f"`{name}`: {layer.meaning}" for name, layer in SHOWN_LAYERS.items())


def _numbers(help_text: str, depth: int = 1, **options: Any) -> serializers.ListField:
    """Lists of numbers, nested so deep."""
    child: serializers.Field = serializers.FloatField(allow_null=True)
    for _ in range(depth - 1):
        child = serializers.ListField(child=child)
    return serializers.ListField(child=child, help_text=help_text, **options)


def layer_field() -> serializers.ChoiceField:
    return serializers.ChoiceField(list(SHOWN_LAYERS), default="zwd", help_text=f"What to show, in metres. {_LAYERS}")


class LevelsQuerySerializer(BoundedSerializer):
    layer = layer_field()
    time = GpsTime(required=False, help_text="ISO 8601, in UTC. By default the middle of the run.")
    surface = surface(help_text="The ground, which is the default unless a height is given, or a level surface.")
    height = height(required=False, help_text="Of a level surface, in metres above the ellipsoid.")
    detail = serializers.ChoiceField(
        list(DETAILS), default="quick", help_text="`fine` has twice the nodes each way, and takes four times as long."
    )
    fit = serializers.ChoiceField(
        colours.FITS, default="moment", help_text="Whether `range_m` fits this moment or the whole run."
    )
    forecast = forecast()


class MapStationsSerializer(serializers.Serializer):
    name = serializers.ListField(child=serializers.CharField(), help_text="Those with a value at the nearest epoch.")
    latitude = _numbers("In degrees.")
    longitude = _numbers("In degrees, on the map's side of 180.")
    value_m = _numbers("The layer at each station's own height, in metres.")


class DriftSerializer(serializers.Serializer):
    east_km_h = serializers.FloatField(help_text="The velocity toward the east, in km/h.")
    north_km_h = serializers.FloatField(help_text="The velocity toward the north, in km/h.")
    speed_km_h = serializers.FloatField(help_text="The speed, in km/h.")
    azimuth_deg = serializers.IntegerField(help_text="Where it goes, in degrees clockwise from north.")
    toward = serializers.CharField(help_text="The same in words, such as `north-east`.")
    sigma_km_h = serializers.FloatField(help_text="The standard error of each part of the velocity, in km/h.")
    is_clear = serializers.BooleanField(help_text="Whether the velocity differs from zero, at 95 %.")
    change_km_h = serializers.FloatField(help_text="A pattern lasts for its length over this speed, in km/h.")
    stretch = serializers.FloatField(help_text="The learned factor on the covariance's lengths, with no unit.")


class LevelsSerializer(serializers.Serializer):
    run = serializers.IntegerField(help_text="The run's id.")
    time = serializers.CharField(help_text="ISO 8601, in UTC.")
    anchor = serializers.CharField(help_text="What sets the absolute level.")
    background = serializers.CharField(help_text="The model of the atmosphere that the stations correct, as `era5`.")
    background_title = serializers.CharField(help_text="The same in words.")
    simulated = serializers.BooleanField(help_text="Whether the data are simulated.")
    surface = serializers.CharField(help_text="In words: where the heights come from.")
    forecast = serializers.BooleanField(help_text="Whether it is forecast, for a time after the last data.")
    warnings = serializers.ListField(child=serializers.CharField(), help_text="What must go with a forecast.")
    drift = DriftSerializer(allow_null=True, help_text="The weather's drift. Null where no data have shown it.")
    layer = serializers.CharField(help_text="As it was asked.")
    latitude = _numbers("Of the rows of nodes, in degrees, from the south edge of the bounds to the north edge.")
    longitude = _numbers("Of the columns of nodes, in degrees, from the west edge to the east edge.")
    levels_m = _numbers("In metres above sea level. Null for a level surface, which has one level.", allow_null=True)
    values_m = _numbers("In metres, by level, row and column. Null far from all stations.", depth=3)
    support = _numbers("By row and column: from 1 among the stations to 0 where the network knows nothing.", depth=2)
    range_m = _numbers("The low and the high end of a colour scale, in metres.")
    stations = MapStationsSerializer(help_text="The stations' own values.")


@extend_schema(summary="A map's layer at a few heights", parameters=[LevelsQuerySerializer], responses=LevelsSerializer)
@api_view(["GET"])
def levels(request: Request, id: int) -> Response:
    """What the map page draws. A polynomial through the levels gives the value on ground of any height."""
    run = generics.get_object_or_404(PredictionRun.objects.readable_by(request.user).light(), pk=id)
    return Response(draw_levels(run, **query(request, LevelsQuerySerializer)))


class ReliefQuerySerializer(BoundedSerializer):
    bounds = Bounds()
    columns = serializers.IntegerField(
        default=200, min_value=2, max_value=_MOST_PIXELS_ALONG, help_text="The picture's width in pixels."
    )
    rows = serializers.IntegerField(
        default=200, min_value=2, max_value=_MOST_PIXELS_ALONG, help_text="The picture's height in pixels."
    )
    dataset = serializers.IntegerField(
        required=False, min_value=1, max_value=2**62, help_text="The id of a dataset whose terrain is to be used."
    )


class ReliefSerializer(serializers.Serializer):
    columns = serializers.IntegerField(help_text="The picture's width in pixels.")
    rows = serializers.IntegerField(help_text="The picture's height in pixels.")
    surface = serializers.CharField(help_text="In words: where the heights come from.")
    heights_m = serializers.CharField(
        help_text="Metres above sea level, as base64 of little-endian 16-bit integers, north row first."
    )
    shading = serializers.CharField(help_text="From −100 in shadow to 100 in light, as base64 of signed bytes.")


@extend_schema(summary="The relief of a view", parameters=[ReliefQuerySerializer], responses=ReliefSerializer)
@api_view(["GET"])
def relief(request: Request) -> Response:
    """The ground for each pixel of a Web Mercator picture: a dataset's terrain, and the bundled one elsewhere."""
    asked = query(request, ReliefQuerySerializer)
    if "dataset" in asked:
        asked["dataset"] = find_dataset(request, asked["dataset"])
    return Response(base_map.relief(**asked))


class GeographyQuerySerializer(BoundedSerializer):
    bounds = Bounds()
    pixels = serializers.IntegerField(
        default=1000, min_value=50, max_value=4000, help_text="The map's width in pixels, which sets the detail."
    )


class LinesSerializer(serializers.Serializer):
    longitude = _numbers("In degrees, with null between lines.")
    latitude = _numbers("In degrees, with null between lines.")


class TownSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="As Natural Earth has it.")
    latitude = serializers.FloatField(help_text="In degrees.")
    longitude = serializers.FloatField(help_text="In degrees, on the map's side of 180.")


class GeographySerializer(serializers.Serializer):
    land = LinesSerializer(help_text="The coasts, as rings around the land.")
    lakes = LinesSerializer(help_text="Rings around lakes, and around their islands.")
    borders = LinesSerializer(help_text="Between countries, as Natural Earth draws them.")
    provinces = LinesSerializer(help_text="Between provinces or states.")
    rivers = LinesSerializer(help_text="More of them on a map of a larger scale.")
    towns = TownSerializer(many=True, help_text="The most prominent first.")


@extend_schema(summary="The geography of a view", parameters=[GeographyQuerySerializer], responses=GeographySerializer)
@api_view(["GET"])
def geography(request: Request) -> Response:
    """Coasts, lakes, borders, provinces, rivers and towns, from Natural Earth at 1:10 million."""
    features = base_map.features(**query(request, GeographyQuerySerializer))
    return Response(features, headers={"Cache-Control": "private, max-age=86400"})


class BaseMapQuerySerializer(ReliefQuerySerializer, GeographyQuerySerializer):
    pass


@extend_schema(
    summary="The relief and geography of a view, packed",
    parameters=[BaseMapQuerySerializer],
    responses={(200, "application/octet-stream"): OpenApiTypes.BINARY},
)
@api_view(["GET"])
def packed_base_map(request: Request) -> HttpResponse:
    """What `relief/` and `geography/` give, in the compact form that the map page reads.

    The form may change with the page, so other programs should use those two routes.
    """
    asked = query(request, BaseMapQuerySerializer)
    if "dataset" in asked:
        asked["dataset"] = find_dataset(request, asked["dataset"])
    headers = {"Content-Encoding": "identity"}  # it is compressed already
    return HttpResponse(base_map.packed_view(**asked), "application/octet-stream", headers=headers)


class PlacesQuerySerializer(serializers.Serializer):
    name = serializers.CharField(
        max_length=200, help_text="A town's name or its beginning. A province or a country may follow after a comma."
    )


class NamedPlaceSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="As Natural Earth has it.")
    region = serializers.CharField(help_text="Its province and its country.")
    latitude = serializers.FloatField(help_text="In degrees.")
    longitude = serializers.FloatField(help_text="In degrees.")
    is_capital = serializers.BooleanField(help_text="Whether it is a country's capital.")


class NamedPlacesSerializer(serializers.Serializer):
    places = NamedPlaceSerializer(many=True, help_text=f"At most {_MOST_PLACES}, the best match first.")


@extend_schema(summary="Find a town by its name", parameters=[PlacesQuerySerializer], responses=NamedPlacesSerializer)
@api_view(["GET"])
def places(request: Request) -> Response:
    """Searches Natural Earth's 7,300 towns, which come with TropNet. Accents and case are ignored."""
    name = query(request, PlacesQuerySerializer)["name"]
    return Response({"places": [asdict(place) for place in places_named(name, _MOST_PLACES)]})
