from django.contrib import admin
from django.http import HttpRequest

from webapp.accounts.admin import Record
from webapp.catalog import models


@admin.register(models.Dataset)
class DatasetAdmin(Record):
    list_display = ["name", "owner", "visibility", "official", "simulated", "created"]
    list_filter = ["visibility", "official"]

    def has_change_permission(self, request: HttpRequest, obj: object = None) -> bool:
        return request.user.is_superuser


admin.site.register(
    models.Upload, Record, list_display=["name", "dataset", "size", "created"], exclude=["file", "decoded"]
)
admin.site.register(models.DataFile, Record, list_display=["name", "dataset", "kind", "records"], list_filter=["kind"])
admin.site.register(models.Station, Record, list_display=["code", "dataset", "latitude", "longitude", "height"])
admin.site.register(models.ObservationSession, Record, list_display=["station", "start", "end", "antenna"])
admin.site.register(
    [models.WeatherSample, models.WvrSample, models.Sounding], Record, list_display=["site", "time", "dataset"]
)
