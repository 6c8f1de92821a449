from django.apps import AppConfig, apps
from django.db.models.signals import post_delete

from webapp.catalog.cleaning import file_fields, free_files


class CatalogConfig(AppConfig):
    name = "webapp.catalog"

    def ready(self) -> None:
        for model in filter(file_fields, apps.get_models()):
            post_delete.connect(free_files, model)
