"""Write a message from its notices: a subject, a plain text, and the same for programs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from django.conf import settings
from django.urls import reverse

from engine.core.errors import listed
from webapp.alarms.models import Alarm, Kind, Notice
from webapp.wording import for_a_page, for_the_api

#: More alarms than this, of one kind and dataset, are summed up.
_MOST_SINGLE = 5
_MOST_PARAGRAPHS = 20
_MOST_ROWS = 200
_MOST_SUBJECT_CHARACTERS = 150
_MOST_DETAIL_CHARACTERS = 600
_MANY = {Kind.SICK: "stations are sick or silent", Kind.MOVED: "stations have moved", Kind.FAILED: "jobs have failed"}


class Content(NamedTuple):
    subject: str
    text: str
    #: For programs: the first notices, and how many there are.
    rows: list[dict[str, Any]]
    total: int


class _Paragraph(NamedTuple):
    headline: str
    lines: list[str]


def of_test() -> Content:
    return Content("TropNet: a test of the alarms", f"Alarms will reach you here.\n\n{_footer()}", [], 0)


def of_notices(notices: Sequence[Notice]) -> Content:
    # An alarm that is over before it was told is told only as over. What is still open goes first.
    over_ids = {notice.alarm_id for notice in notices if notice.is_over}
    notices = [notice for notice in notices if notice.is_over or notice.alarm_id not in over_ids]
    notices.sort(key=lambda notice: (notice.is_over, Kind.values.index(notice.alarm.kind)))

    groups: dict[tuple[bool, str, int | None], list[Alarm]] = {}
    for notice in notices:
        groups.setdefault((notice.is_over, notice.alarm.kind, notice.alarm.dataset_id), []).append(notice.alarm)
    paragraphs = [one for (is_over, _, _), alarms in groups.items() for one in _paragraphs(alarms, is_over)]

    subject = f"TropNet: {paragraphs[0].headline}"[:_MOST_SUBJECT_CHARACTERS]
    if len(paragraphs) > 1:
        subject += f", and {len(paragraphs) - 1:,} more"

    blocks = ["\n".join([f"{one.headline}.", *filter(None, one.lines)]) for one in paragraphs[:_MOST_PARAGRAPHS]]
    if len(paragraphs) > _MOST_PARAGRAPHS:
        blocks.append(f"And {len(paragraphs) - _MOST_PARAGRAPHS:,} more.")
    rows = [_row(notice) for notice in notices[:_MOST_ROWS]]
    return Content(subject, "\n\n".join([*blocks, _footer()]), rows, len(notices))


def _paragraphs(alarms: list[Alarm], is_over: bool) -> list[_Paragraph]:
    """Write the alarms of one kind and dataset."""
    first = alarms[0]
    opening = "Over: " if is_over else ""
    if first.dataset:
        opening += f"{_one_line(first.dataset.name)}{' (simulated)' if first.dataset.simulated else ''}: "

    if len(alarms) <= _MOST_SINGLE:
        return [_Paragraph(opening + _one_line(alarm.title), _lines(alarm, is_over)) for alarm in alarms]

    names = listed((_one_line(alarm.subject or alarm.title) for alarm in alarms), most=20)
    lines = [f"They are {names}.", f"The first: {_one_line(first.title)}.", *_lines(first, is_over)]
    return [_Paragraph(f"{opening}{len(alarms):,} {_MANY[Kind(first.kind)]}", lines)]


def _lines(alarm: Alarm, is_over: bool) -> list[str]:
    """The cause and its remedy are left out of an alarm that is over, where they would read like a new fault."""
    since = f"{alarm.first_seen:%Y-%m-%d %H:%M}"
    if is_over:
        return [f"This is over. It lasted from {since} to {alarm.clear_since:%Y-%m-%d %H:%M} UTC.", _link(alarm.page)]
    return [_one_line(for_a_page(alarm.detail))[:_MOST_DETAIL_CHARACTERS], f"Since {since} UTC.", _link(alarm.page)]


def _row(notice: Notice) -> dict[str, Any]:
    alarm = notice.alarm
    return {
        "id": alarm.pk,
        "state": "over" if notice.is_over else "open",
        "kind": alarm.kind,
        "dataset": alarm.dataset_id,
        "dataset_name": alarm.dataset and alarm.dataset.name,
        "subject": alarm.subject,
        "title": alarm.title,
        "detail": for_the_api(alarm.detail)[:_MOST_DETAIL_CHARACTERS],
        "since": f"{alarm.first_seen:%Y-%m-%dT%H:%M:%SZ}",
        "url": _link(alarm.page) or None,
    }


def _one_line(text: str) -> str:
    """Keep users' text from starting a line or a header of its own."""
    return " ".join("".join(character if character.isprintable() else " " for character in text).split())


def _link(path: str) -> str:
    return settings.SITE_URL + path if settings.SITE_URL else ""


def _footer() -> str:
    return (
        f"This was asked for on TropNet's page Alarms, where it can be turned off. {_link(reverse('alarms'))}".strip()
    )
