"""The administration's read-only lists of jobs, tasks and results."""

from django.contrib import admin

from webapp.accounts.admin import Record
from webapp.runs import models

admin.site.register(
    models.PredictionRun,
    Record,
    list_display=["id", "dataset", "status", "anchor", "created"],
    list_filter=["status"],
    exclude=["result"],
)
admin.site.register(
    models.Study,
    Record,
    list_display=["id", "kind", "dataset", "status", "created"],
    list_filter=["kind"],
    exclude=["arrays"],
)
admin.site.register(
    models.Task,
    Record,
    list_display=["id", "kind", "run", "study", "status", "attempts"],
    exclude=["part", "given"],
)
admin.site.register(
    models.BaselineStatistic,
    Record,
    list_display=["run", "kind", "station", "reference", "improvement"],
)
admin.site.register(
    models.StationResult,
    Record,
    list_display=["run", "name", "fixed_fraction", "bias_mm"],
)
admin.site.register(
    models.ZenithDelay,
    Record,
    list_display=["run", "station", "time", "ztd_m"],
)
