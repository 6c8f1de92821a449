from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("runs", "0017_turns_and_result_sizes")]

    operations = [
        migrations.AddField(
            model_name="task",
            name="preview",
            field=models.FileField(blank=True, db_default="", max_length=300, upload_to=""),
        ),
    ]
