from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("live", "0001_initial")]

    operations = [migrations.AddField(model_name="feed", name="set_up_at", field=models.DateTimeField(null=True))]
