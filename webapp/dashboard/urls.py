from django.urls import include, path, register_converter
from django.views.generic import TemplateView

from webapp.dashboard.form_keys import with_form_keys
from webapp.dashboard.views import (
    accounts,
    alarms,
    base_station,
    compare,
    datasets,
    displays,
    export_list,
    exports,
    fetches,
    help,
    live,
    positions,
    runs,
    span_scores,
    stations,
    studies,
    updating,
)

register_converter(stations.StationName, "station")

urlpatterns = [
    path("", runs.home, name="home"),
    path("help/", include(help)),
    path("more/", TemplateView.as_view(template_name="more.html"), name="more"),
    path("sign-in/", accounts.SignIn.as_view(), name="sign-in"),
    path("sign-in/link/", accounts.sign_in_by_link, name="sign-in-link"),
    path("sign-out/", accounts.SignOut.as_view(), name="sign-out"),
    path("account/", accounts.account, name="account"),
    path("account/password/", accounts.Password.as_view(), name="password"),
    path("account/tokens/<int:pk>/revoke/", accounts.revoke, name="revoke-token"),
    path("account/displays/<int:pk>/revoke/", displays.revoke, name="revoke-display"),
    path("display/", displays.open_link, name="display"),
    path("alarms/", include(alarms)),
    path("datasets/", datasets.listing, name="datasets"),
    path("datasets/new/", datasets.new, name="new-dataset"),
    path("datasets/public/", fetches.network, name="public-network"),
    path("datasets/public/scene/", fetches.scene, name="public-scene"),
    path("datasets/<int:pk>/", datasets.detail, name="dataset"),
    path("datasets/<int:pk>/files/", datasets.files_and_runs, name="dataset-files"),
    path("datasets/<int:pk>/at/<slug:page>/", datasets.run_at_time, name="run-at-time"),
    path("datasets/<int:pk>/instruments/", datasets.instruments, name="instruments"),
    path("datasets/<int:pk>/stations/", stations.listing, name="dataset-stations"),
    path("datasets/<int:pk>/stations/<station:name>/", stations.detail, name="dataset-station"),
    path("datasets/<int:pk>/scores/", span_scores.page, name="dataset-scores"),
    path("datasets/<int:pk>/upload/", datasets.upload, name="upload"),
    path("datasets/<int:pk>/settings/", datasets.change, name="change-dataset"),
    path("datasets/<int:pk>/delete/", datasets.delete, name="delete-dataset"),
    path("datasets/<int:pk>/run/", runs.start, name="start-run"),
    path("datasets/<int:pk>/behind/", updating.fragment, name="dataset-behind"),
    path("datasets/<int:pk>/update/", updating.start, name="update-dataset"),
    path("datasets/<int:pk>/clear/", updating.clear, name="clear-dataset"),
    path("datasets/<int:pk>/fetch/", fetches.start, name="start-fetch"),
    path("fetches/<int:pk>/", fetches.detail, name="fetch"),
    path("fetches/<int:pk>/cancel/", fetches.cancel, name="cancel-fetch"),
    path("archives/", fetches.archive_list, name="archives"),
    path("files/<int:pk>/", datasets.file, name="file"),
    path("files/<int:pk>/remove/", datasets.remove_file, name="remove-file"),
    path("stations/<int:pk>/", datasets.station, name="station"),
    path("live/", live.listing, name="live"),
    path("live/add/", live.add, name="add-streams"),
    path("live/choose/<slug:key>/", live.choose, name="choose-streams"),
    path("live/<int:pk>/take-back/", live.take_back, name="take-back-stream"),
    path("live/<int:pk>/stations/", live.stations, name="live-stations"),
    path("live/<int:pk>/remove/", live.remove, name="remove-stream"),
    path("runs/", runs.listing, name="runs"),
    path("runs/compare/", compare.compare, name="compare"),
    path("runs/<int:pk>/", runs.section, {"name": "map"}, name="run"),
    *(
        path(f"runs/<int:pk>/{name}/", runs.section, {"name": name}, name=f"run-{name}")
        for name in list(runs.SECTIONS)[1:]
    ),
    path("runs/<int:pk>/report/", runs.report, name="run-report"),
    *(
        path(f"runs/<int:pk>/{deed}/", runs.act, {"deed": deed}, name=f"{deed}-run")
        for deed in ("cancel", "repeat", "delete", "pin", "unpin")
    ),
    path("datasets/<int:pk>/export/", exports.record_form, name="dataset-export"),
    path("runs/<int:pk>/export/", exports.form, name="run-export"),
    path("runs/<int:pk>/base-station/rover/", base_station.from_rover, name="base-station-from-rover"),
    path("runs/<int:pk>/base-station/queue/", base_station.queue, name="queue-base-station"),
    path("exports/", export_list.page, name="exports"),
    path("exports/<int:pk>/", exports.detail, name="export"),
    path("exports/<int:pk>/cancel/", exports.cancel, name="cancel-export"),
    path("exports/<int:pk>/delete/", exports.delete, name="delete-export"),
    path("positions/", positions.listing, name="positions"),
    path("positions/<int:pk>/", positions.detail, name="position"),
    *(
        path(f"positions/<int:pk>/{deed}/", positions.act, {"deed": deed}, name=f"{deed}-position")
        for deed in ("cancel", "delete")
    ),
    path("studies/", studies.listing, name="studies"),
    path("studies/<int:pk>/", studies.detail, name="study"),
    *(
        path(f"studies/<int:pk>/{deed}/", studies.act, {"deed": deed}, name=f"{deed}-study")
        for deed in ("cancel", "delete")
    ),
    path("studies/<slug:kind>/", studies.form, name="new-study"),
]
urlpatterns = with_form_keys(urlpatterns)
