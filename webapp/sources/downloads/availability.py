"""Whether a file that no archive has may still come. Only then is a user told to try later."""

from collections.abc import Iterable
from datetime import date, timedelta

from django.utils import timezone

from engine.core.errors import InputError

#: The slowest products are final orbits and the delays that are computed with them, which take two to three weeks.
#: What is missing after this long is not waited for.
LONGEST_DELAY = timedelta(days=45)


class NotAvailableError(InputError):
    """The archives answered, do not have what was asked for, and will not get it."""


def may_yet_come(day: date) -> bool:
    return day >= timezone.now().date() - LONGEST_DELAY


def recent_and_old(days: Iterable[date]) -> tuple[list[date], list[date]]:
    """Part the days into those whose files may yet come, and the others."""
    days = list(days)
    return [day for day in days if may_yet_come(day)], [day for day in days if not may_yet_come(day)]
