from django.db import migrations

from webapp.catalog.fields import OrderedJSONField


class Migration(migrations.Migration):
    dependencies = [("catalog", "0007_display_links")]

    operations = [
        migrations.AddField(model_name="datafile", name="notes", field=OrderedJSONField(editable=False, null=True)),
    ]
