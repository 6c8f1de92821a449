from django.apps import AppConfig, apps
from django.db.models.signals import post_delete, pre_delete

from webapp.catalog.cleaning import file_fields, free_files, free_folders


class CatalogConfig(AppConfig):
    name = "webapp.catalog"

    def ready(self) -> None:
        for model in filter(file_fields, apps.get_models()):
            post_delete.connect(free_files, model)
        pre_delete.connect(free_folders, self.get_model("Dataset"))
