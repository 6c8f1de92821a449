"""Keep what an owner has entered for a station, whatever happens to the station's files."""

from collections.abc import Mapping

from webapp.catalog.models import Dataset, Station


def delete_unused_stations(dataset: Dataset) -> None:
    """Delete the stations that have no file. One with edits stays, and those apply again when its files return."""
    unedited = [station.pk for station in dataset.stations.filter(files=None) if not station.edits]
    Station.objects.filter(pk__in=unedited).delete()


def follow_renaming(dataset: Dataset, new_ids: Mapping[int, int]) -> None:
    """Move the edits of stations whose files now all belong to a newly made station, as after the hint `site`.

    `new_ids` has the id of the new station, by that of the old one.
    """
    for old in dataset.stations.filter(pk__in=new_ids, files=None):
        dataset.stations.filter(pk=new_ids[old.pk]).update(**old.edits, past_equipment=old.past_equipment)
        old.delete()
