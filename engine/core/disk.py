"""Recognise the error of a full disk, whichever writer met it."""

import errno
from collections.abc import Iterator

#: No block or inode is free, the user's quota is used up, or the file has reached the size that the process may write.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and those that led to it. A library that cleans up after a failed write often fails again."""
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def no_room_error(error: BaseException) -> OSError | None:
    """Find the failed write behind an error, if it failed for lack of room."""
    for cause in causes(error):
        if isinstance(cause, OSError) and cause.errno in _NO_ROOM:
            return cause
    return None
