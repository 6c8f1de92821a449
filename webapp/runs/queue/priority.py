"""Let the system serve requests before jobs, where both share a machine's cores."""

import os
from contextlib import suppress
from pathlib import Path

from django.conf import settings


def give_way_to_requests() -> None:
    """Lower this process's priority, and so that of the processes that it starts. It keeps any core that is idle."""
    if not (settings.WORKER_NICE and hasattr(os, "nice")):
        return
    niceness = os.nice(settings.WORKER_NICE)

    # Linux may share the cores among sessions first, and then a process's niceness counts only within its own
    # (sched(7), "The autogroup feature"). A session that another process leads is left alone.
    if os.getsid(0) == os.getpid():
        with suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(niceness))
