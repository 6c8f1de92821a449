"""Choose the stations to take from a caster's table, and tell which are left out and why."""

from collections.abc import Sequence

from engine.core.errors import InputError, counted, listed, quoted
from engine.geodesy.boxes import Box
from webapp.live.changes import LEFT_OUT, Changes
from webapp.sources.streams.address import Address
from webapp.sources.streams.receivers import Receiver, ephemeris_stream, receivers_of, with_ephemerides
from webapp.sources.streams.source_table import Mount, SourceTable

#: A caster with more stations than this is a public one, from which nobody wants all.
MOST_WITHOUT_BOX = 100
_BY_NAME = "To take one all the same, enter its own address."
CHOOSE_BY_BOX = (
    "Choose some by a box: on the map of the page Live, with --bounds, or with bounds in the API. "
    "Or give one address for each, with its mount point."
)


class LargeTableError(InputError):
    """A caster has too many stations to take them all."""


def choose(caster: Address, table: SourceTable, box: Box | None, changes: Changes) -> list[Receiver]:
    """Choose all of a table's receivers, or those in a box, and one stream of ephemerides.

    Raises LargeTableError if there must be a box.
    """
    serves_only_orbits = ephemeris_stream(table.mounts) and not any(mount.is_station for mount in table.mounts)
    receivers = [] if serves_only_orbits else stations_of(caster, table)
    if box and receivers:
        receivers = _in_box(caster, receivers, box, changes)
    elif len(receivers) > MOST_WITHOUT_BOX:
        names = listed((receiver.name for receiver in receivers), most=3)
        raise LargeTableError(f"The caster has {len(receivers):,} stations, such as {names}.", CHOOSE_BY_BOX)

    for mount in table.mounts:
        if not mount.is_station and (box is None or _holds(box, mount.position)):
            name = mount.name if mount.has_valid_name else quoted(mount.name)
            changes.note(LEFT_OUT, name, reason=_why_no_station(mount))
    if not table.is_whole:
        reason = f"The table of {caster} was cut short, so stations may be missing. Enter it again to get them."
        changes.note(LEFT_OUT, reason=reason, is_warning=True)
    return with_ephemerides(receivers, table.mounts) if receivers or serves_only_orbits else []


def choose_plain(caster: Address, table: SourceTable, changes: Changes) -> list[Receiver]:
    """Choose from a large table the stations that ask for no position, if they are few. Otherwise choose none.

    Programs written against release 0.3.0 get these from such a table without a box.
    """
    plain = receivers_of(mount for mount in table.mounts if not mount.asks_for_position)
    if not 0 < len(plain) <= MOST_WITHOUT_BOX:
        return []

    others = [mount.name for mount in table.mounts if mount.is_station and mount.asks_for_position]
    reason = f"{caster} has too many stations to take also those that ask for a position. {CHOOSE_BY_BOX}"
    changes.note(LEFT_OUT, *others, reason=reason, is_warning=True)
    return with_ephemerides(plain, table.mounts)


def stations_of(caster: Address, table: SourceTable) -> list[Receiver]:
    """Find a table's receivers, or say why it has none."""
    receivers = receivers_of(table.mounts)
    if receivers:
        return receivers

    if not table.mounts and not table.is_whole:
        raise InputError(f"The answer of {caster} is no source table.", "Check the port, or add a mount point.")
    computed = [mount.name for mount in table.mounts if mount.is_computed and mount.has_valid_name]
    remark = f" It computes {listed(computed, most=3)} from a network." if computed else ""
    raise InputError(f"The caster lists no station in RTCM 3.{remark}", "Add a mount point to the address.")


def _in_box(caster: Address, receivers: Sequence[Receiver], box: Box, changes: Changes) -> list[Receiver]:
    inside = []
    for receiver in receivers:
        if _holds(box, receiver.position):
            inside.append(receiver)
        elif receiver.position:
            changes.note(LEFT_OUT, receiver.name, reason="Outside the box.")
        else:
            changes.note(LEFT_OUT, receiver.name, reason=f"The table gives no position. {_BY_NAME}")

    if not inside:
        reason = f"The box holds none of the {counted(len(receivers), 'station')} of {caster}."
        changes.note(LEFT_OUT, reason=reason, is_warning=True)
    return inside


def _holds(box: Box, position: tuple[float, float] | None) -> bool:
    """Whether a position lies in a box or on its edge, on either side of 180°."""
    if position is None:
        return False
    latitude, longitude = position
    east_of_edge_deg = round(longitude - box.west, 9) % 360
    return box.south <= latitude <= box.north and east_of_edge_deg <= box.east - box.west + 1e-9


def _why_no_station(mount: Mount) -> str:
    if not mount.is_rtcm_3:
        return "Not in RTCM 3."
    if not mount.has_valid_name:
        return "A mount point has only letters, digits and the signs _ . and -."
    return f"Computed from a network, as virtual stations and streams of ephemerides are. {_BY_NAME}"
