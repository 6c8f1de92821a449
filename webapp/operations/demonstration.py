"""The public demonstration: a simulated network, taken through the real pipeline."""

import tempfile
from pathlib import Path

from engine.formats.identify import find_files
from engine.simulation.network import Scenario, Simulation
from engine.simulation.weather_model import write_weather_model
from webapp.accounts.identity import local_owner
from webapp.catalog.importing import add_files
from webapp.catalog.models import Dataset
from webapp.runs import jobs
from webapp.runs.demonstration_studies import DEMONSTRATION
from webapp.runs.models import ACTIVE, PredictionRun, Status

NAME = DEMONSTRATION
_HOURS = 6.0


def demonstration_run() -> PredictionRun:
    """Return the demonstration's run, or a new one that is still to be executed."""
    dataset = Dataset.objects.filter(name=NAME, owner=local_owner(), simulated=True).first()
    if dataset is None:
        dataset = _simulate_dataset()

    # Runs are listed newest first, and the later ones are the user's experiments.
    oldest_run = dataset.runs.filter(status__in=[Status.DONE, *ACTIVE]).last()
    return oldest_run or jobs.start_run(dataset, send=False)


def _simulate_dataset() -> Dataset:
    dataset = Dataset(name=NAME, owner=local_owner(), visibility=Dataset.Visibility.PUBLIC, official=True)
    with tempfile.TemporaryDirectory() as folder:
        simulation = Simulation(Scenario(hours=_HOURS))
        simulation.write(Path(folder))
        write_weather_model(simulation, Path(folder))

        # The truth, which lies beside these files, is not imported.
        files = find_files([Path(folder) / "files"])
        add_files(dataset, [(name, path.read_bytes) for name, path in files])
    return dataset
