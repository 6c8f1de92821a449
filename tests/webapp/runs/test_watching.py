import io
import os

from django.core.management import call_command

from engine.geodesy.time import from_calendar
from engine.simulation.network import scattered
from tests.support.simulated import files_in, varied, write
from webapp.runs.models import PredictionRun


def test_a_day_runs_when_it_is_complete_and_again_when_late_files_come(tmp_path):
    files = files_in(write(varied(stations=scattered(3), start=from_calendar(2024, 4, 13, 22), systems="G")))
    first, second, late = (name for name in files if name.endswith("MO.rnx"))

    def look(**arrived):
        for name, data in arrived.items():
            (tmp_path / name).write_bytes(data)
            os.utime(tmp_path / name, (0, 0))
        call_command("watch", tmp_path, "--once", stderr=io.StringIO())
        return [(str(run.day), run.stations.count()) for run in PredictionRun.objects.exclude(day=None)]

    assert look(**{first: files[first], second: files[second][: len(files[second]) // 2]}) == []
    assert look(orbits=files["orbits.sp3"]) == []  # the second station has not reached midnight
    assert look(**{second: files[second]}) == [("2024-04-13", 2)]
    assert look() == [("2024-04-13", 2)]
    (tmp_path / "being-written").write_bytes(files[late])
    assert look() == [("2024-04-13", 2)]
    assert look(**{late: files[late]}) == [("2024-04-13", 3), ("2024-04-13", 2)]
