"""Run a study in the background."""

import tempfile
from functools import partial

from engine import __version__
from engine.core.array_file import write_archive
from engine.pipeline.options import Options
from engine.studies import STUDIES, Material
from webapp.catalog import selection
from webapp.catalog.importing import storing
from webapp.runs import jobs, results
from webapp.runs.models import Status, Study
from webapp.runs.queue.leases import Lease


def run_study(lease: Lease) -> None:
    """Run a study. Its findings go into its row, and its downloads and its model into an array file."""
    study = lease.task.study
    assert study

    definition = STUDIES[study.kind]
    material = _gather_material(study)
    choices = definition.choices.parse(study.options)
    outcome = definition.run(choices, material, lease.report)

    with storing() as store, tempfile.TemporaryFile() as file:
        stored_name = ""
        if outcome.files:
            write_archive(file, [("files", outcome.files), ("model", outcome.model)])
            folder = study.dataset.folder if study.dataset else "datasets/none"
            stored_name = store(f"{folder}/studies/{lease.task.lease}", file)

        with lease.committing():
            jobs.end(
                study,
                Status.DONE,
                findings=outcome.findings | {"files": list(outcome.files)},
                warnings=outcome.warnings,
                arrays=stored_name,
                engine_version=__version__,
            )


def _gather_material(study: Study) -> Material:
    """Gather what a study works on: a dataset, a run as well, or neither."""
    material = Material()
    if study.dataset:
        files = jobs.recorded_files(study)
        material.inputs = selection.inputs(files, study.corrections)
        # This reads the uploads again, so it is left to the studies that need it.
        material.every_epoch = partial(selection.inputs, files, study.corrections, every_epoch=True)

    if study.run:
        material.result = results.result_of(study.run)
        material.options = Options.parse(study.run.options)
    return material
