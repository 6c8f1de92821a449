"""Run RTKLIB's convbin on a receiver's log, in a temporary folder and within limits."""

import errno
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from engine.formats.document import Document
from engine.formats.raw.protocols import Protocol
from engine.formats.rinex.observations import MOST_BYTES

#: It may take this long, and a second more for each MB. It needs about a tenth of that second.
_START_S = 30.0
_MOST_MEMORY_BYTES = 2 * 2**30
_LEAST_FREE_BYTES = 2**16


class Converted(NamedTuple):
    #: Such as `convbin 2.4.3`.
    program: str
    #: RINEX 3; empty where convbin wrote none.
    observations: bytes
    navigation: bytes


def is_installed() -> bool:
    return shutil.which("convbin") is not None


def command_for(document: Document, protocol: Protocol, *options: str) -> str:
    """Write the command by which a user converts the file."""
    name = re.sub(r"(?i)\.(gz|bz2|xz|z)$", "", document.base_name)
    name = f"./{name}" if name.startswith("-") else name
    stem = name.rpartition(".")[0] or name
    return shlex.join(
        ["convbin", "-r", protocol.convbin, *options, "-os", "-o", f"{stem}.obs", "-n", f"{stem}.nav", name]
    )


def convert(document: Document, protocol: Protocol, log: bytes) -> Converted:
    """Convert a log. Nothing that a user chose reaches the command line, not even the file's name."""
    limit_s = _START_S + len(log) / 2**20
    with tempfile.TemporaryDirectory(prefix="tropnet-convbin-") as name:
        folder = Path(name)
        (folder / "log").write_bytes(log)
        failure = _run(["-r", protocol.convbin, "-os", "-o", "obs", "-n", "nav", "log"], folder, limit_s)

        # It does not notice a full disk, and would leave a file that merely ends early.
        if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), name)

        outputs = [folder / "obs", folder / "nav"]
        if any(path.exists() and path.stat().st_size >= MOST_BYTES for path in outputs):
            raise document.error(f"As RINEX this log has over {MOST_BYTES // 2**20:,} MB.", "Split it by day.")
        if failure:
            raise document.error(
                f"This is a receiver's raw data ({protocol.name}), on which convbin {failure}.",
                f"Convert it to RINEX with its maker's tool, or a newer convbin: {command_for(document, protocol)}",
            )
        observations, navigation = (path.read_bytes() if path.exists() else b"" for path in outputs)
    return Converted(_program(observations or navigation), observations, navigation)


def version() -> str:
    """Name the installed convbin. It has no option for that, but signs the file that it writes for any one epoch."""
    header = "     2.11           OBSERVATION DATA    G"
    lines = [f"{header:60}RINEX VERSION / TYPE", f"{'     1    C1':60}# / TYPES OF OBSERV", f"{'':60}END OF HEADER"]
    with tempfile.TemporaryDirectory(prefix="tropnet-convbin-") as name:
        folder = Path(name)
        (folder / "log").write_text("\n".join([*lines, " 20  1  1  0  0  0.0000000  0  1G01", "  20000000.000", ""]))
        _run(["-r", "rinex", "-o", "obs", "log"], folder, _START_S)
        return _program((folder / "obs").read_bytes() if (folder / "obs").exists() else b"")


def _program(rinex: bytes) -> str:
    signature = re.search(rb"(?m)^CONVBIN([ -~]{13}).{40}PGM / RUN BY", rinex[:2000])
    return f"convbin {signature[1].decode().strip()}" if signature else "convbin"


def _run(arguments: list[str], folder: Path, limit_s: float) -> str:
    """Run convbin, and say how it failed; empty if it did not."""
    quiet = subprocess.DEVNULL
    try:
        program = Path(shutil.which("convbin") or "convbin").absolute()
        process = subprocess.Popen([program, *arguments], cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError as error:
        return f"could not be started ({error.strerror})"

    try:
        _limit(process.pid, limit_s)
        status = process.wait(limit_s)
    except subprocess.TimeoutExpired:
        return f"took over {limit_s:.0f} s"
    finally:
        process.kill()
        process.wait()

    # It also ends with an error when it merely finds nothing to write, which the caller explains better.
    return "crashed" if status < 0 else ""


def _limit(pid: int, limit_s: float) -> None:
    """Have the kernel bound a process's time, memory and files, which holds even if its parent is killed."""
    if sys.platform != "linux":
        return
    import resource

    limits = {
        resource.RLIMIT_CPU: round(limit_s) + 1,
        resource.RLIMIT_AS: _MOST_MEMORY_BYTES,
        resource.RLIMIT_FSIZE: MOST_BYTES,
        resource.RLIMIT_CORE: 0,
    }
    for kind, most in limits.items():
        with suppress(OSError, ValueError):  # it has ended already, or has a lower limit
            resource.prlimit(pid, kind, (most, most))
