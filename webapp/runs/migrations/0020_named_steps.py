from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("runs", "0019_run_notes")]

    operations = [
        migrations.AddField(
            model_name="task",
            name="step",
            field=models.CharField(blank=True, db_default="", max_length=40),
        ),
    ]
