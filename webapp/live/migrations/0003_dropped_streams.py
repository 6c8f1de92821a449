import django.db.models.deletion
import django.utils.timezone
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("live", "0002_feed_set_up_at"),
    ]

    operations = [
        migrations.AddField(
            model_name="stream",
            name="from_table",
            field=models.BooleanField(default=False),
        ),
        migrations.CreateModel(
            name="DroppedStream",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("mount", models.CharField(max_length=100)),
                ("host", models.CharField(max_length=255)),
                ("port", models.IntegerField()),
                ("tls", models.BooleanField(default=False)),
                ("user", models.TextField(blank=True)),
                ("password", models.TextField(blank=True)),
                ("reason", models.TextField()),
                ("dropped_at", models.DateTimeField(default=django.utils.timezone.now)),
                (
                    "feed",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="dropped_streams", to="live.feed"
                    ),
                ),
            ],
            options={
                "ordering": ["feed_id", "mount"],
            },
        ),
    ]
