from typing import Any

from django.db import migrations, models


def name_backgrounds(apps: Any, schema_editor: Any) -> None:
    """A run from before weather models had the model of its options, which by default was UNB3m."""
    runs = apps.get_model("runs", "PredictionRun").objects.using(schema_editor.connection.alias)
    for pk, options in list(runs.filter(status="done").values_list("pk", "options")):
        chosen = options.get("model", "auto")
        runs.filter(pk=pk).update(background="unb3m" if chosen == "auto" else chosen)


class Migration(migrations.Migration):
    dependencies = [
        ("runs", "0006_fetches"),
    ]

    operations = [
        migrations.AddField(
            model_name="predictionrun",
            name="background",
            field=models.CharField(blank=True, max_length=30),
        ),
        migrations.RunPython(name_backgrounds, migrations.RunPython.noop),
    ]
