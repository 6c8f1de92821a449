"""The routes of EDR."""

from typing import Any

from django.http import FileResponse
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request
from rest_framework.response import Response

from webapp.api.catalog import find_dataset
from webapp.api.edr import cubes, locations, metadata, schema, serializers, series
from webapp.api.edr.base import EdrView, NotFoundError
from webapp.api.edr.extents import extent_of
from webapp.api.edr.formats import COVERAGE_JSON, GEOJSON, NETCDF
from webapp.api.edr.netcdf import as_netcdf
from webapp.api.edr.sampling import select
from webapp.api.fields import query


class Landing(EdrView):
    @extend_schema(
        operation_id="edr_landing",
        summary="Get the landing page of OGC API EDR",
        parameters=[serializers.EdrQuerySerializer],
        responses=schema.LANDING,
    )
    def get(self, request: Request) -> Response:
        """Give this address to a standard client, such as OWSLib. See docs/edr.md."""
        query(request, serializers.EdrQuerySerializer)
        return self.answer(metadata.landing_page(request))


class Conformance(EdrView):
    @extend_schema(
        operation_id="edr_conformance",
        summary="List the conformance classes of EDR",
        parameters=[serializers.EdrQuerySerializer],
        responses=schema.CONFORMANCE,
    )
    def get(self, request: Request) -> Response:
        """The parts of the standard that the site follows."""
        query(request, serializers.EdrQuerySerializer)
        return self.answer({"conformsTo": metadata.CONFORMANCE})


class Collections(EdrView):
    @extend_schema(
        operation_id="edr_collections",
        summary="List the datasets as EDR collections",
        parameters=[serializers.CollectionsQuerySerializer],
        responses=schema.COLLECTIONS,
    )
    def get(self, request: Request) -> Response:
        """The list has the datasets that you may read, and that have a finished run."""
        asked = query(request, serializers.CollectionsQuerySerializer)
        return self.answer(metadata.collections_page(request, asked["offset"], asked["limit"]))


class Collection(EdrView):
    @extend_schema(
        operation_id="edr_collection",
        summary="Describe a dataset as an EDR collection",
        parameters=[serializers.EdrQuerySerializer],
        responses=schema.COLLECTION,
    )
    def get(self, request: Request, id: int) -> Response:
        """The answer gives the collection's extent, its parameters and its queries."""
        dataset = find_dataset(request, id)
        query(request, serializers.EdrQuerySerializer)
        return self.answer(metadata.collection(request, dataset, extent_of(dataset)))


class Position(EdrView):
    formats = (COVERAGE_JSON,)

    @extend_schema(
        operation_id="edr_position",
        summary="Get the series at a place as CoverageJSON",
        parameters=[serializers.PositionQuerySerializer],
        responses=schema.COVERAGE,
    )
    def get(self, request: Request, id: int) -> Response:
        """The values are those of the dataset's `predict/`. With no height, the place is on the ground."""
        dataset = find_dataset(request, id)
        asked = query(request, serializers.PositionQuerySerializer)
        selection = select(dataset, asked["datetime"], asked["step_s"])
        return self.answer(series.at_position(selection, asked["coords"], asked.get("z"), asked["names"]))


class Locations(EdrView):
    formats = (GEOJSON,)

    @extend_schema(
        operation_id="edr_locations",
        summary="List a dataset's stations as GeoJSON",
        parameters=[serializers.LocationsQuerySerializer],
        responses=schema.LOCATIONS,
    )
    def get(self, request: Request, id: int) -> Response:
        """Each is at its place in the newest of the record's runs that has it."""
        dataset = find_dataset(request, id)
        asked = query(request, serializers.LocationsQuerySerializer)
        filters = (asked.get("bbox"), asked["datetime"], asked["names"])
        return self.answer(locations.locations_page(request, dataset, *filters, asked["offset"], asked["limit"]))


class Location(EdrView):
    formats = (COVERAGE_JSON,)

    @extend_schema(
        operation_id="edr_location",
        summary="Get the series at a station as CoverageJSON",
        parameters=[serializers.LocationQuerySerializer],
        responses=schema.COVERAGE,
    )
    def get(self, request: Request, id: int, station: str) -> Response:
        """The values are those of `predict/` at the station's coordinates. Its own estimates are in `zenith/`."""
        dataset = find_dataset(request, id)
        asked = query(request, serializers.LocationQuerySerializer)
        selection = select(dataset, asked["datetime"], asked["step_s"])
        name, place = locations.find_station(dataset, station)
        return self.answer(series.at_station(selection, name, place, asked["names"]))


class Cube(EdrView):
    formats = (COVERAGE_JSON, NETCDF)

    @extend_schema(
        operation_id="edr_cube",
        summary="Get maps through time as CoverageJSON or netCDF",
        parameters=[serializers.CubeQuerySerializer],
        responses=schema.CUBE,
    )
    def get(self, request: Request, id: int) -> Response | FileResponse:
        """By default it has 32 positions along the box's longer side, and lies on the ground."""
        dataset = find_dataset(request, id)
        asked = query(request, serializers.CubeQuerySerializer)
        extent = extent_of(dataset)
        extent.require(asked["bbox"].box, "The bbox")
        selection = select(dataset, asked["datetime"], asked["step_s"])
        axes = cubes.axes_of(asked)
        selection.warnings.extend(cubes.box_warnings(axes, extent.box))
        cubes.check_size(selection, axes)
        if self.format != NETCDF:
            return self.answer(cubes.as_coverage(selection, axes, asked["names"]))

        response = as_netcdf(selection, axes, asked["names"])
        response["Content-Type"] = self.media_type
        return response


@extend_schema(exclude=True)
class Unknown(EdrView):
    """Any other address, such as that of a query which is not offered."""

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        raise NotFoundError(
            "EDR has nothing at this address.",
            "A collection is at collections/ and its dataset's id. Its queries are position, locations and cube.",
        )
