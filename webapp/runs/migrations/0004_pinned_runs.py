from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("runs", "0003_exports")]

    operations = [
        migrations.AddField(
            model_name="predictionrun",
            name="pinned",
            field=models.BooleanField(
                default=False,
                help_text="`/delay/` answers from it ahead of its owner's other runs.",
            ),
        ),
    ]
