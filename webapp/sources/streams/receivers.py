"""Find the receivers behind a source table's mount points, and the best mount point of each.

A caster often serves one receiver in several formats, as BELL_RTCM31, BELL_RTCM32 and BELL0. The table does not say so,
and its positions are rounded to about a kilometre, so two receivers on one roof also share a position. Mount points are
therefore one receiver only if their positions agree, and their names too once the words for a format are taken out.
In doubt they stay two: a twin does a map no harm, while a lost station does.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from engine.formats.rtcm import ephemerides, legacy, msm
from webapp.sources.streams.source_table import Mount

#: Positions agree if they differ by no more than the last of a table's two decimals.
_SAME_POSITION_DEG = 0.0101
#: In a name: RTCM3, RTCM_3.2, RTCM3P3, MSM and MSM7 anywhere; the M of SOPU3M; and some whole words.
_FORMAT_WORDS = re.compile(
    r"RTCM(?:[_-]?3(?:[._P]?[0-4X](?![0-9]))?)?"
    r"|MSM(?:[_-]?[1-7](?![0-9]))?"
    r"|(?<=3)M$"
    r"|(?<![A-Z0-9])(?:LEGACY|RTK|GNSS|GPS|GLO|GAL|BDS|GG)(?![A-Z0-9])"
)
#: The IGS's names: the site, the monument and receiver, the country, and the number of the stream.
_LONG_NAME = re.compile(r"(?P<site>[A-Z0-9]{4})(?P<monument>[0-9]{2})[A-Z]{3}[0-9]?")
#: Their older form: the site, and 0 for its first stream.
_SHORT_NAME = re.compile(r"(?P<site>[A-Z][A-Z0-9]{2}[A-Z])0")
#: A name's last digits, after at least a site's four characters. They may number a stream or a receiver.
_NUMBERED = re.compile(r"(?P<root>.{4,}?)(?P<number>[0-9]{0,2})")
_MSM_WORD = re.compile(r"MSM[ _-]?([1-7])?|3M$")
#: The level that is assumed of MSM where the table gives none.
_USUAL_LEVEL = 4
#: A table that lists this many receivers under one name is not searched further for a mount point's twin.
_MOST_COMPARED = 50


class _Content(NamedTuple):
    """What the table says that a stream holds. The better stream compares as the greater."""

    has_two_frequencies: bool
    #: Whether it has MSM of a level that TropNet reads.
    has_msm: bool
    system_count: int
    msm_level: int
    #: The digits of the format's version, as "32" for RTCM 3.2.
    version: str


@dataclass(frozen=True)
class Receiver:
    #: Its mount points, the best first.
    mounts: tuple[Mount, ...]

    @property
    def name(self) -> str:
        return self.mounts[0].name

    @property
    def position(self) -> tuple[float, float] | None:
        return next((mount.position for mount in self.mounts if mount.position), None)


def receivers_of(mounts: Iterable[Mount]) -> list[Receiver]:
    """Group the mount points of real stations by their receiver, in the table's order."""
    groups: list[list[_Candidate]] = []
    groups_by_root: dict[str, list[list[_Candidate]]] = defaultdict(list)

    for candidate in (_Candidate.of(mount) for mount in mounts if mount.is_station):
        similar_groups = groups_by_root[candidate.root]
        group = next((group for group in similar_groups[-_MOST_COMPARED:] if candidate.belongs_to(group)), None)
        if group is None:
            group = []
            groups.append(group)
            similar_groups.append(group)
        group.append(candidate)

    return [Receiver(_best_first(group)) for group in groups]


def ephemeris_stream(mounts: Iterable[Mount]) -> Mount | None:
    """Find the best stream that lists ephemerides and no observations: that with the most systems and least else."""

    def worth(mount: Mount) -> tuple[int, int]:
        systems = {ephemerides.TYPES[number] for number in mount.messages if number in ephemerides.TYPES}
        return len(systems), -len(mount.messages - ephemerides.TYPES.keys())

    usable = (mount for mount in mounts if mount.is_rtcm_3 and mount.has_valid_name and not mount.asks_for_position)
    return max(filter(_has_only_orbits, usable), key=worth, default=None)


def with_ephemerides(receivers: list[Receiver], mounts: Iterable[Mount]) -> list[Receiver]:
    """Add one of a table's streams of ephemerides to its chosen receivers, since those may send no orbits."""
    stream = ephemeris_stream(mounts)
    if stream is None or any(_has_only_orbits(receiver.mounts[0]) for receiver in receivers):
        return receivers
    return [*receivers, Receiver((stream,))]


def _has_only_orbits(mount: Mount) -> bool:
    has_observations = any(number in msm.TYPES or number in legacy.TYPES for number in mount.messages)
    return not has_observations and not mount.messages.isdisjoint(ephemerides.TYPES)


@dataclass(frozen=True)
class _Candidate:
    mount: Mount
    content: _Content
    #: Its name without the words for a format, split before its last digits.
    root: str
    number: str

    @classmethod
    def of(cls, mount: Mount) -> "_Candidate":
        stem = stem_of(mount.name)
        numbered = _NUMBERED.fullmatch(stem)
        root, number = numbered.groups() if numbered else (stem, "")
        return cls(mount, _content(mount), root, number)

    def belongs_to(self, group: list["_Candidate"]) -> bool:
        """Whether it is a variant of every mount point of a group, so that no third one links two receivers."""
        return all(self._is_variant_of(other) for other in group[:_MOST_COMPARED])

    def _is_variant_of(self, other: "_Candidate") -> bool:
        """Compare it with a candidate of the same root."""
        here, there = self.mount.position, other.mount.position
        has_same_name = self.number == other.number
        has_other_content = self.content != other.content
        if here is None or there is None:
            return bool(self.root) and has_same_name and has_other_content
        if not _is_same_position(here, there):
            return False
        if has_same_name:
            return True

        # FARM1 and FARM2 are two receivers, unless the digits evidently tell two formats of one apart.
        has_same_generator = self.mount.generator.casefold() == other.mount.generator.casefold()
        is_legacy_beside_msm = (self._is_legacy and other.content.has_msm) or (
            other._is_legacy and self.content.has_msm
        )
        are_numbered_by_format = self._is_numbered_by_format and other._is_numbered_by_format and has_other_content
        return has_same_generator and (is_legacy_beside_msm or are_numbered_by_format)

    @property
    def _is_legacy(self) -> bool:
        return not self.content.has_msm and not self.mount.messages.isdisjoint(legacy.TYPES)

    @property
    def _is_numbered_by_format(self) -> bool:
        return self.number in ("", str(self.content.msm_level), self.content.version)


def _best_first(group: list[_Candidate]) -> tuple[Mount, ...]:
    """Sort a receiver's mount points. Of two with the same content, one that asks for no position is surer to send."""
    ranked = sorted(group, key=lambda one: (one.content, not one.mount.asks_for_position), reverse=True)
    return tuple(candidate.mount for candidate in ranked)


def stem_of(name: str) -> str:
    """Reduce a mount point's name to what names its receiver."""
    stem = re.sub(r"[^A-Z0-9]", "", _FORMAT_WORDS.sub("", name.upper()))
    if long_name := _LONG_NAME.fullmatch(stem):
        is_first_monument = long_name["monument"] == "00"
        return long_name["site"] if is_first_monument else f"{long_name['site']}-{long_name['monument']}-"
    if short_name := _SHORT_NAME.fullmatch(stem):
        return short_name["site"]
    return stem


def _content(mount: Mount) -> _Content:
    """Judge a stream by its listed messages. Where none are listed, judge it by the table's words."""
    in_msm = [msm.TYPES[number] for number in mount.messages if number in msm.TYPES]
    in_legacy = [legacy.TYPES[number] for number in mount.messages if number in legacy.TYPES]

    if mount.messages:
        level = max((level for _, level in in_msm), default=0)
        system_count = len({system for system, _ in in_msm + in_legacy})
        has_two_frequencies = bool(in_msm) or any(has_second for _, has_second in in_legacy)
    else:
        word = _MSM_WORD.search(f"{mount.format} {mount.details} {mount.name}".upper())
        level = int(word[1] or _USUAL_LEVEL) if word else 0
        system_count = mount.system_count
        has_two_frequencies = level == 0 or level in msm.LEVELS

    return _Content(
        has_two_frequencies=has_two_frequencies and not mount.is_single_frequency,
        has_msm=level in msm.LEVELS,
        system_count=system_count,
        msm_level=level,
        version=re.sub(r"[^0-9]", "", mount.format)[:2],
    )


def _is_same_position(here: tuple[float, float], there: tuple[float, float]) -> bool:
    north_deg = here[0] - there[0]
    east_deg = math.remainder(here[1] - there[1], 360)
    return max(abs(north_deg), abs(east_deg)) <= _SAME_POSITION_DEG
