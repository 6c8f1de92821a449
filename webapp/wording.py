"""Word a message for a page or for the API.

The engine and the jobs write each message once, for every reader: with exact times, and with the flags of the commands
beside the API's parameters. It is stored so, and the commands print it so. It is reworded only as it leaves the site,
by `dashboard/page_text.py` and `api/rendering.py`, and so the messages that earlier releases stored are reworded too.
"""

import re
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple


class Rewording(NamedTuple):
    written: str
    on_a_page: str
    in_the_api: str


_CHECK_ARCHIVES = "check the archives on the page Archives"
_ASKED_AGAIN = "an administrator can have them asked again"
#: Each passage that names a flag. tests/webapp/dashboard/test_wording.py finds any that is missing here.
FLAGS = (
    Rewording("--skip-missing, skip_missing=true, or ", "", "skip_missing=true, or "),
    Rewording(", with --forecast or forecast=true", "", ", with forecast=true"),
    Rewording(": with --like, or in a POST as the file `like`", "", ", in a POST as the file `like`"),
    Rewording(
        'with given_crs, such as ETRF2000: it is --given-crs in the command, and "Frame of given coordinates" on the '
        "page",
        'under "Frame of given coordinates", such as ETRF2000',
        "with given_crs, such as ETRF2000",
    ),
    Rewording(
        "on the map of the page Live, with --bounds, or with bounds in the API",
        "draw it on the map of the page Live",
        "give bounds",
    ),
    Rewording(
        'tick "Replace" on the page, give --replace to the command, or send "replace": true to the API',
        'tick "Replace"',
        'send "replace": true',
    ),
    Rewording("run `archives --check`", _CHECK_ARCHIVES, _CHECK_ARCHIVES),
    Rewording("`archives --forget` drops them", _ASKED_AGAIN, _ASKED_AGAIN),
    Rewording("`archives --forget` has them asked again", _ASKED_AGAIN, _ASKED_AGAIN),
)

#: A time in UTC that stands as a word. One in quotes or in a file's name is the user's own text, and one after "as" or
#: "like" shows what to type, so those stay as they are.
_EXACT_TIME = re.compile(
    r"(?<![^\s(])(?<!\bas )(?<!\blike )"
    r"(?P<time>\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|\+00:00)( UTC)?(?![.,]?\w)"
)


def to_the_minute(moment: datetime) -> str:
    """Write a time in UTC to the nearest minute.

    GPS time is ahead of UTC by some seconds. Rounding keeps GPS midnight from seeming to be of the day before.
    """
    in_utc = moment.astimezone(UTC) if moment.tzinfo else moment
    return f"{in_utc + timedelta(seconds=30):%Y-%m-%d %H:%M}"


def for_a_page(text: str) -> str:
    """Reword a text so that it names no flag, and its times are round."""
    for rewording in FLAGS:
        text = text.replace(rewording.written, rewording.on_a_page)
    return _with_round_times(text)


def all_for_a_page(messages: Any) -> Any:
    """Reword each text in a value of JSON."""
    if isinstance(messages, list):
        return [all_for_a_page(message) for message in messages]
    if not isinstance(messages, dict):
        return for_a_page(messages) if isinstance(messages, str) else messages
    if {"message", "remedy"} <= messages.keys():
        # An error is reworded as one text, since the times in its two parts are compared.
        message, _, remedy = for_a_page(f"{messages['message']}\0{messages['remedy']}").rpartition("\0")
        return messages | {"message": message, "remedy": remedy}
    return {key: all_for_a_page(message) for key, message in messages.items()}


def for_the_api(text: str) -> str:
    """Reword a text so that it names no flag. Its times stay exact."""
    for rewording in FLAGS:
        text = text.replace(rewording.written, rewording.in_the_api)
    return text


def _with_round_times(text: str) -> str:
    """Round the times, unless two would become the same: "no data for 00:00, since they end at 00:00" misleads."""
    try:
        moments = {found["time"]: datetime.fromisoformat(found["time"]) for found in _EXACT_TIME.finditer(text)}
        written = {exact: to_the_minute(moment) for exact, moment in moments.items()}
    except (ValueError, OverflowError):  # it only looks like a time
        return text

    if len(set(written.values())) < len(set(moments.values())):
        written = {exact: str(moment) for exact, moment in moments.items()}
    return _EXACT_TIME.sub(lambda found: f"{written[found['time']]} UTC", text)
