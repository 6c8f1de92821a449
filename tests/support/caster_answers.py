"""Made-up answers of casters, and all that TropNet does with one, for fuzzing."""

import json
from contextlib import suppress
from functools import cache
from itertools import pairwise

from engine.core.errors import InputError
from engine.geodesy.boxes import Box
from tests.support.casters import redirect_to, table_line, table_of, whole_stream
from webapp.live import choosing
from webapp.live.changes import Changes
from webapp.sources.streams import ntrip
from webapp.sources.streams.address import MOUNT_POINT, Address
from webapp.sources.streams.redirects import Route
from webapp.sources.streams.source_table import SourceTable

_CASTER = Address("caster.invalid", 443, "A", True, "me", "hunter-2")


def _chunked(content_type, body):
    head = f"HTTP/1.1 200 OK\r\nContent-Type: {content_type}\r\nTransfer-Encoding: chunked\r\n\r\n".encode()
    pieces = [body[start : start + 200] for start in range(0, len(body), 200)]
    return head + b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in [*pieces, b""])


@cache
def valid_answers():
    table = table_of(
        "CAS;caster.invalid;2101;Made-up;Nobody;0;DEU;49;11",
        table_line("FARM1"),
        table_line("FARM1_RTCM31", details="1004(1),1005/1007(5)", format="RTCM 3.1"),
        table_line("ABCD00FJI0", -17.5, 181.25, details="", systems="GPS+GLO", nmea=0),
        table_line("ABCD_MSM7", -17.5, -178.75, details="MSM7"),
        table_line("NOWHERE", 0, 0),
        table_line("NEAR", solution=1),
    )
    return {
        "table in NTRIP 1": b"SOURCETABLE 200 OK\r\nContent-Type: text/plain\r\n\r\n" + table,
        "table in NTRIP 2": _chunked("gnss/sourcetable", table),
        "stream in NTRIP 1": b"ICY 200 OK\r\n\r\n" + whole_stream()[:600],
        "stream in NTRIP 2": _chunked("gnss/data", whole_stream()[:600]),
        "redirect to the same host": redirect_to("https://caster.invalid:443/b/A?token=1"),
        "redirect to another host": redirect_to("http://me:x@[::1]:2101/A", 307),
        "relative redirect": redirect_to("../B", 301),
        "refusal": b"HTTP/1.1 401 me:hunter-2 is wrong\r\n\r\n",
    }


def take_answer(answer, random):
    """Parse an answer that arrives in random pieces, and follow it or choose from it. Only a fault raises."""
    edges = [0, *sorted(random.randint(0, len(answer)) for _ in range(3)), len(answer)]
    response = ntrip.Response()
    message = ""
    try:
        try:
            body = b"".join(response.feed(answer[first:end]) for first, end in pairwise(edges))
            response.finish()
        except ntrip.RedirectError as redirect:
            _follow(redirect.location)
        else:
            _choose_from(SourceTable.parse(body))
    except InputError as error:
        message = str(error)
    assert _CASTER.password not in message


def _follow(location):
    route = Route(_CASTER)
    route.follow(location)
    target = route.current
    assert not target.user or target.caster == _CASTER.caster

    # Nothing of the redirect adds a line to the next request.
    assert len(ntrip.request(target, 2).splitlines()) == 6 + bool(target.user)


def _choose_from(table):
    for box in (None, Box.of([170, -170, -20, -10])):
        changes = Changes()
        with suppress(choosing.LargeTableError):
            receivers = choosing.choose(_CASTER.caster, table, box, changes)
            assert all(MOUNT_POINT.fullmatch(receiver.name) for receiver in receivers)
            json.dumps([receiver.position for receiver in receivers], allow_nan=False)
        assert all(change.message.isprintable() for change in changes)
