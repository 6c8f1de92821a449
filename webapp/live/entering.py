"""Enter addresses into a feed's streams, so that none that it has is lost unless that was asked for.

| The feed has that mount point | The address has | Outcome |
|---|---|---|
| not | a login; or none | added; with the login of the caster's other streams |
| at the same caster | no login, or the same | kept |
| at the same caster | another login | its login is changed |
| at another caster | | refused, or with `replace` replaced |
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from webapp.live.changes import ADDED, CHANGED, KEPT, LEFT_OUT, REFUSED, Changes
from webapp.live.models import DroppedStream, Feed, Stream
from webapp.sources.streams.address import Address
from webapp.sources.streams.receivers import Receiver, stem_of

_Row = Stream | DroppedStream
_ASK_TO_REPLACE = 'tick "Replace" on the page, give --replace to the command, or send "replace": true to the API'
_SAME_LOGIN = "The login stays as it was. To change a password, enter the address with the new login."


def rows_of(feed_id: int | None) -> list[_Row]:
    """List a feed's streams, and those that it has dropped."""
    return [*Stream.objects.filter(feed=feed_id or 0), *DroppedStream.objects.filter(feed=feed_id or 0)]


def with_known_login(address: Address, rows: Iterable[_Row]) -> Address:
    """Complete an address with the login that these streams use at its caster, if that is only one.

    An address with a user and no password gets that user's password.
    """
    logins = {
        (row.user, row.password)
        for row in rows
        if row.user and row.address.caster == address.caster and address.user in ("", row.user)
    }
    if address.password or len(logins) != 1:
        return address
    ((user, password),) = logins
    return replace(address, user=user, password=password)


def has_new_password(caster: Address, rows: Iterable[_Row]) -> bool:
    """Whether entering a caster's address would change the login of any of these streams."""
    return any(_follows_caster(row, caster) and _is_new_login(caster, row) for row in rows)


class Entry:
    """Applies the addresses of one request to a feed, inside the caller's transaction."""

    def __init__(self, feed: Feed, changes: Changes, may_replace: bool) -> None:
        self._feed = feed
        self._changes = changes
        self._may_replace = may_replace
        self._rows = {row.mount: row for row in rows_of(feed.pk)}
        #: The caster of each mount point that this request has already entered.
        self._entered: dict[str, Address] = {}
        #: One of the feed's streams for each name of a receiver.
        self._by_stem = {stem_of(mount): mount for mount, row in self._rows.items() if isinstance(row, Stream)}

    def enter_stream(self, address: Address, beside: Iterable[Address] = ()) -> None:
        """Enter a stream that the administrator has named. With no login, it takes that of its caster `beside` it."""
        caster = next((caster for caster in beside if caster.caster == address.caster), None)
        row = self._rows.get(address.mount)
        if caster and not address.user and (row is None or row.user in ("", caster.user)):
            address = replace(caster, mount=address.mount)
        self._enter(address, from_table=False)

    def enter_caster(self, caster: Address, receivers: Sequence[Receiver]) -> None:
        """Enter the chosen receivers of a caster's table. A new login also goes to the streams taken from it before."""
        for receiver in receivers:
            for mount in self._mounts_to_enter(caster, receiver):
                self._enter(replace(caster, mount=mount), from_table=True)

        for row in self._rows.values():
            if row.mount not in self._entered and _follows_caster(row, caster) and _is_new_login(caster, row):
                self._change_login(row, caster)

    def _mounts_to_enter(self, caster: Address, receiver: Receiver) -> list[str]:
        """Pick a receiver's mount point: the one that the feed has, or else the best that it has not dropped."""
        names = [mount.name for mount in receiver.mounts]
        known = {name: row for name in names if (row := self._rows.get(name)) and row.address.caster == caster.caster}
        taken = [name for name, row in known.items() if isinstance(row, Stream)]
        untried = [name for name in names if name not in known]
        chosen = taken or untried[:1] or names[:1]

        if others := [name for name in names if name not in chosen]:
            self._changes.note(LEFT_OUT, *others, reason="Another mount point serves the same receiver.")
        return chosen

    def _enter(self, address: Address, from_table: bool) -> None:
        earlier_caster = self._entered.get(address.mount)
        if earlier_caster:
            if earlier_caster != address.caster:
                reason = f"Not taken from {address.caster}, since {earlier_caster} was entered with that name too."
                self._changes.note(REFUSED, address.mount, reason=reason)
            return

        row = self._rows.get(address.mount)
        is_same_caster = row is not None and row.address.caster == address.caster
        if isinstance(row, Stream) and not is_same_caster and not self._may_replace:
            reason = (
                f"Not taken from {address.caster}, since the dataset has that name from {row.address.caster}, and "
                f"keeps it. To replace it, enter the address again and {_ASK_TO_REPLACE}."
            )
            self._changes.note(REFUSED, address.mount, reason=reason)
            return

        self._entered[address.mount] = address.caster
        if isinstance(row, Stream) and is_same_caster:
            self._enter_again(row, address, from_table)
        else:
            self._create(address, from_table, row)

    def _create(self, address: Address, from_table: bool, old: _Row | None) -> None:
        """Make a stream, in place of a replaced or dropped one. It gets a new row, so that its counts start anew."""
        complete = with_known_login(address, [old] if old else [])
        complete = with_known_login(complete, self._rows.values())
        reasons = []

        if isinstance(old, Stream):
            reasons.append(f"Now from {address.caster}, in place of {old.address.caster}. What was recorded stays.")
            if old.user and not complete.user:
                reasons.append("The old address had a login, and the new one has none.")
        elif old and old.address.caster == address.caster:
            reasons.append("Tried again, after being dropped as silent.")
        if complete != address:
            reasons.append("The login is the one that the dataset has for that caster.")

        # A table's mount points have already been compared with each other, and by more than their names.
        stem = stem_of(address.mount)
        similar = self._by_stem.setdefault(stem, address.mount)
        is_compared = from_table and similar.casefold() != address.mount.casefold()
        is_doubtful = bool(stem) and similar != address.mount and not is_compared and old is None
        if is_doubtful:
            reasons.append(_likeness(address.mount, similar))

        if old:
            old.delete()
        self._rows[address.mount] = self._feed.streams.create(from_table=from_table, **columns_of(complete))
        outcome = CHANGED if isinstance(old, Stream) else ADDED
        self._changes.note(outcome, address.mount, reason=" ".join(reasons), is_warning=is_doubtful)

    def _enter_again(self, stream: Stream, address: Address, from_table: bool) -> None:
        if stream.from_table and not from_table:
            stream.from_table = False
            Stream.objects.filter(pk=stream.pk).update(from_table=False)

        is_another_users = from_table and stream.user and not _follows_caster(stream, address)
        if not _is_new_login(address, stream):
            self._changes.note(
                KEPT, stream.mount, reason=f"Already there. {_SAME_LOGIN if stream.user else ''}".strip()
            )
        elif is_another_users and not self._may_replace:
            reason = f"Entered with another user, whose login stays. To change that, {_ASK_TO_REPLACE}."
            self._changes.note(KEPT, stream.mount, reason=reason, is_warning=True)
        else:
            self._change_login(stream, address)

    def _change_login(self, row: _Row, address: Address) -> None:
        what = "password" if row.user == address.user else "login"
        reason = f"The {what} is now the one just entered. If the caster refuses it, enter the right one."
        row.user, row.password = address.user, address.password

        # Only these columns are written, since `live` writes the others meanwhile.
        type(row).objects.filter(pk=row.pk).update(user=row.user, password=row.password)
        self._changes.note(CHANGED, row.mount, reason=reason)


def columns_of(address: Address) -> dict[str, Any]:
    return {name: getattr(address, name) for name in ("mount", "host", "port", "tls", "user", "password")}


def _likeness(mount: str, similar: str) -> str:
    if mount.casefold() == similar.casefold():
        return (
            f"Its name differs from {similar} only in capitals, which casters tell apart. Remove the wrong one, if any."
        )
    return f"By its name it is the same receiver as {similar}. If so, one of the two is enough."


def _is_new_login(address: Address, row: _Row) -> bool:
    """Whether an address gives another login than a stream has. What it leaves out is no change."""
    if address.user == row.user:
        return address.password not in ("", row.password)
    return bool(address.user)


def _follows_caster(row: _Row, caster: Address) -> bool:
    """Whether a stream's login is that of its caster's address: it came from the table, or it has the same user."""
    is_from_table = isinstance(row, DroppedStream) or row.from_table
    return row.address.caster == caster.caster and (is_from_table or row.user == caster.user)
