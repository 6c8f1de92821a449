from django.db import migrations

import webapp.catalog.fields


class Migration(migrations.Migration):
    dependencies = [
        ("runs", "0007_background"),
    ]

    operations = [
        migrations.AddField(
            model_name="predictionrun",
            name="rtk",
            field=webapp.catalog.fields.OrderedJSONField(null=True),
        ),
    ]
