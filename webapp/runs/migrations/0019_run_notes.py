from django.db import migrations

from webapp.catalog.fields import OrderedJSONField


class Migration(migrations.Migration):
    dependencies = [("runs", "0018_previews")]

    operations = [
        migrations.AddField(
            model_name="predictionrun", name="notes", field=OrderedJSONField(editable=False, null=True)
        ),
    ]
