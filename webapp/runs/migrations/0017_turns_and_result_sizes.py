from contextlib import suppress
from typing import Any

import django.db.models.deletion
from django.conf import settings
from django.core.files.storage import default_storage
from django.db import migrations, models


def measure_results(apps: Any, schema_editor: Any) -> None:
    runs = apps.get_model("runs", "PredictionRun").objects.using(schema_editor.connection.alias)
    for run_id, name in list(runs.exclude(result="").values_list("pk", "result")):
        with suppress(OSError):  # a file that the storage has lost takes no room
            runs.filter(pk=run_id).update(result_size=default_storage.size(name))


class Migration(migrations.Migration):
    dependencies = [
        ("runs", "0016_export_geometry"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Turn",
            fields=[
                (
                    "user",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                ("served", models.DateTimeField()),
            ],
        ),
        migrations.AddField(
            model_name="predictionrun",
            name="result_size",
            field=models.BigIntegerField(db_default=0, default=0, editable=False),
        ),
        migrations.RunPython(measure_results, migrations.RunPython.noop),
    ]
