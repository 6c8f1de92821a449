"""Only what changes a result or needs an action is a warning. The rest are notes, and nothing is lost."""

import io

import pytest

from engine.core.notes import Note, from_plain_lists, on_lost_satellites, only_notes
from engine.inputs.completeness import uncovered
from engine.pipeline.job import join, run_session
from engine.pipeline.options import Options
from engine.pipeline.progress import ignore
from engine.pipeline.record import Record
from engine.pipeline.result import Result, StoredSessionResult
from engine.simulation.network import scattered
from tests.support.simulated import gather, run, zenith_table


def with_unused_column():
    comment, heading, *rows = zenith_table(scattered(5), 4)[0].splitlines()
    return "\n".join([comment, f"{heading},colour", *(f"{row},blue" for row in rows)])


def saved(thing):
    file = io.BytesIO()
    thing.save(file)
    file.seek(0)
    return file


def test_a_stored_run_and_its_record_list_the_notes_among_all_warnings():
    result = Result.load(saved(run({"z.csv": with_unused_column(), "empty.sp3": "#cP2024"})))
    for summary in (result.summary, Record.of({1: result}).summary):
        refusal, note = summary["warnings"]
        assert refusal.startswith("empty.sp3")
        assert summary["notes"] == [note] == ['z.csv: Not used: the column "colour".']


def test_a_note_stays_one_in_a_session_that_waits_on_disk():
    part = run_session(gather({"z.csv": with_unused_column()}), Options(), None, ignore)
    part.report.warnings += [Note("Harmless."), "Harmful."]
    summary = join([StoredSessionResult(saved(part))], Options(), True, []).summary
    assert (summary["warnings"], summary["notes"]) == (["Harmless.", "Harmful."], ["Harmless."])


@pytest.mark.parametrize(("minutes", "is_note"), [(14, True), (120, False)])
def test_orbits_that_end_early_are_a_warning_only_if_the_map_loses_time(minutes, is_note):
    (message,) = uncovered("S001", 0, 86_400, (0, 86_400 - 60 * minutes))
    assert isinstance(message, Note) == is_note


@pytest.mark.parametrize(("lost", "is_note"), [(3, True), (15, False)])
def test_lost_satellites_are_a_warning_only_if_they_are_many(lost, is_note):
    assert isinstance(on_lost_satellites("Left out.", lost, 32), Note) == is_note


def test_an_earlier_release_s_messages_on_unused_parts_are_notes():
    messages = ["a.csv: Not used: the column x.", "S001 was left out."]
    assert only_notes(from_plain_lists(messages, None)) == messages[:1]
    assert only_notes(from_plain_lists(messages, [])) == []
