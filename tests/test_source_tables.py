"""Source tables: which mount points are stations, which of them share a receiver, and where they stand.

The lines are made up. Their forms are those of SNIP, Centipede, the BKG's caster, Leica's Spider and GNSMART.
"""

from random import Random

import pytest

from tests.support.caster_answers import take_answer, valid_answers
from tests.support.casters import table_line, table_of
from tests.support.samples import damaged
from webapp.sources.streams import ntrip
from webapp.sources.streams.source_table import SourceTable

LEGACY = {"format": "RTCM 3.1", "details": "1004(1),1006(15),1012(1)"}
MSM4 = {"details": "1006(5),1074(1),1084(1),1094(1),1124(1)"}
MSM7 = {"details": "1006(5),1077(1),1087(1),1097(1),1127(1)"}
UNLISTED = {"format": "RTCM 3", "details": "", "systems": "GPS+GLO"}


def taken(*lines):
    return ntrip.mount_points(table_of(*lines))


def test_a_mount_point_is_taken_unless_the_table_calls_it_computed():
    assert taken(
        table_line("FARM1", 49.1, 11.1),
        table_line("FARM2", 49.4, 11.5),
        table_line("NEAR", 49.0, 11.0, solution=1),
        table_line("CELL7", 48.0, 11.0, nmea=0, solution=1),
        table_line("UNPARSED", 0, 0, format="", details=""),
        table_line("TERSE", 47.0, 11.0, format="RTCM3", nmea=0),
        table_line("OTHER", 46.0, 11.0, format="CMRx"),
    ) == ["FARM1", "FARM2", "UNPARSED", "TERSE"]


@pytest.mark.parametrize(
    ("variants", "best"),
    [
        ({"ABCD0": LEGACY, "ABCD00NLD0": MSM7}, "ABCD00NLD0"),
        ({"ABCD00FRA0": MSM4, "ABCD00FRA7": MSM7}, "ABCD00FRA7"),
        ({"ABCD_RTCM31": LEGACY, "ABCD_RTCM32": MSM4, "ABCD0": MSM4}, "ABCD_RTCM32"),
        ({"farm": LEGACY, "FARM-MSM4": MSM4, "Farm_MSM7": MSM7}, "Farm_MSM7"),
        ({"RTCM3_S001": UNLISTED, "MSM5_S001": UNLISTED}, "MSM5_S001"),
        ({"ABCD3": UNLISTED, "ABCD3M": UNLISTED}, "ABCD3M"),
        ({"ABCD_RTK": UNLISTED, "ABCD_RTK_MSM": UNLISTED}, "ABCD_RTK_MSM"),
        ({"ABCD0": LEGACY, "ABCD1": MSM4}, "ABCD1"),
        ({"ABCD4": MSM4, "ABCD7": MSM7}, "ABCD7"),
        ({"ABCD_MSM7": {"details": "1077(1)"}, "ABCD_MSM4": MSM4}, "ABCD_MSM4"),
        ({"ABCD_MSM3": {"details": "1073(1),1083(1),1093(1)"}, "ABCD": LEGACY}, "ABCD"),
        ({"ABCD_MSM7": MSM7 | {"carrier": 1}, "ABCD": LEGACY}, "ABCD"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_receiver_gives_its_best_mount_point(variants, best):
    assert taken(*(table_line(name, **fields) for name, fields in variants.items())) == [best]


@pytest.mark.parametrize(
    "lines",
    [
        [table_line("FARM1"), table_line("FARM2")],
        [table_line("FARM1", **MSM4), table_line("FARM2", **MSM7)],
        [table_line("ROOF", **MSM7), table_line("ROOF2", **MSM7)],
        [table_line("ABCD00NLD0", **LEGACY), table_line("ABCD10NLD0", **MSM7)],
        [table_line("ABCA00NLD0", **LEGACY), table_line("ABCT00NLD0", **MSM7)],
        [table_line("NET_ABC3"), table_line("NET_ABCF")],
        [table_line("ROOF1", generator="LEICA GR50", **LEGACY), table_line("ROOF2", generator="SEPT POLARX5")],
        [table_line("BASE_MSM4", 49.1, 11.1, **MSM4), table_line("BASE_MSM7", 49.2, 11.1, **MSM7)],
        [table_line("Base", 0, 0), table_line("BASE", 0, 0)],
        [table_line("HILL", 0, 0, **LEGACY), table_line("DALE", 0, 0)],
    ],
    ids=lambda lines: lines[1].split(";")[1],
)
def test_two_receivers_stay_two_however_close(lines):
    assert len(taken(*lines)) == 2


def test_a_third_mount_point_does_not_link_two_receivers():
    assert taken(table_line("FARM", **LEGACY), table_line("FARM1"), table_line("FARM2")) == ["FARM1", "FARM2"]


@pytest.mark.parametrize(
    ("latitude", "longitude", "position"),
    [
        ("41.70", "353.65", (41.7, -6.35)),
        ("41,70", " -6,35", (41.7, -6.35)),
        ("0.00", "32.50", (0, 32.5)),
        ("0.00", "0.00", None),
        ("", "", None),
        ("nan", "5", None),
        ("114.3", "30.5", None),
    ],
)
def test_a_position_is_read_as_operators_write_it(latitude, longitude, position):
    assert SourceTable.parse(table_of(table_line("A", latitude, longitude))).mounts[0].position == position


def test_text_in_a_field_does_not_shift_the_others():
    virtual = table_line("VRS", solution=1)
    lines = [virtual.replace("Made-up", "Åre"), virtual.replace("VRS;Made-up", 'MAC;Here";"there'), table_line("A")]
    assert taken(*lines) == ["A"]


def test_a_line_that_is_cut_before_its_solution_is_not_taken():
    table = SourceTable.parse(table_of(table_line("A"), table_line("VRS", solution=1)).rpartition(b";1;SNIP")[0])
    assert ([mount.name for mount in table.mounts], table.is_whole) == (["A"], False)


def test_a_damaged_answer_is_read_or_refused():
    random = Random(0)
    for answer in valid_answers().values():
        take_answer(answer, random)
        for _ in range(150):
            take_answer(damaged(answer, random), random)
