"""Make room for any method's score and any kind of validation. Every existing value stays in its column."""

from django.db import migrations, models

import webapp.catalog.fields
import webapp.runs.models


class Migration(migrations.Migration):
    dependencies = [
        ("runs", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="baselinestatistic",
            name="extra",
            field=webapp.catalog.fields.OrderedJSONField(default=dict),
        ),
        migrations.AddField(
            model_name="stationresult",
            name="extra",
            field=webapp.catalog.fields.OrderedJSONField(default=dict),
        ),
        migrations.AddField(
            model_name="task",
            name="engine_version",
            field=models.CharField(blank=True, max_length=20),
        ),
        migrations.AlterField(
            model_name="baselinestatistic",
            name="idw_mm",
            field=models.FloatField(null=True),
        ),
        migrations.AlterField(
            model_name="baselinestatistic",
            name="kind",
            field=models.TextField(choices=webapp.runs.models.baseline_kinds),
        ),
        migrations.AlterField(
            model_name="baselinestatistic",
            name="learned_mm",
            field=models.FloatField(null=True),
        ),
        migrations.AlterField(
            model_name="baselinestatistic",
            name="zhang1999_mm",
            field=models.FloatField(null=True),
        ),
    ]
