"""The entry point of `manage.py` and `tropnet`."""

import codecs
import gc
import io
import os
import shlex
import shutil
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path


def program() -> str:
    """What to type for `tropnet` in this installation, in the folder where this process was started."""
    manage = Path(__file__).parents[1] / "manage.py"
    script = Path(sysconfig.get_path("scripts")) / "tropnet"
    on_path = shutil.which("tropnet")

    # Beside a checkout, a `tropnet` on the path may be another installation's, with other data.
    if on_path and (not manage.exists() or Path(on_path).resolve() == script.resolve()):
        return "tropnet"
    if manage.exists():
        return f"{_as_typed(Path(sys.executable))} {_as_typed(manage)}"
    return _as_typed(script) if script.exists() else "tropnet"


def _as_typed(path: Path) -> str:
    with suppress(ValueError, OSError):  # it is not under the working folder, or that is gone
        path = path.relative_to(Path.cwd())
    return shlex.quote(str(path))


def _leave_ascii_locale() -> None:
    """Start again in Python's UTF-8 mode, since in an ASCII locale arguments and file names arrive garbled."""
    is_ascii = codecs.lookup(sys.getfilesystemencoding()).name == "ascii"
    is_command = Path(sys.argv[0]).name in ("manage.py", "tropnet")  # and not a program that calls `main`
    if is_ascii and is_command:
        os.environ["PYTHONUTF8"] = "1"  # for the workers too
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def _print_any_character() -> None:
    """Let the commands print users' names in any locale, such as the ASCII one of cron or a container.

    Files and pipes get UTF-8. A terminal with another encoding keeps it, and shows an escape for what it lacks.
    """
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        is_ascii = codecs.lookup(stream.encoding).name == "ascii"
        if is_ascii or not stream.isatty():
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        else:
            stream.reconfigure(errors="backslashreplace")


def main() -> None:
    _leave_ascii_locale()
    _print_any_character()
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "webapp.settings")
    # The engine runs its own threads; idle BLAS threads would only spin against them and other workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from django.core.management import execute_from_command_line

    execute_from_command_line(sys.argv)
    gc.freeze()  # spares the last collection
