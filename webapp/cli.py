"""The entry point of `manage.py` and `tropnet`."""

import codecs
import gc
import io
import os
import sys
import textwrap
from pathlib import Path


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


def _print_commands() -> None:
    """List TropNet's commands, each with its purpose. Django's list has them among thirty others, with none."""
    import django
    from django.core.management import get_commands, load_command_class

    django.setup()
    program = Path(sys.argv[0]).name
    print(f"usage: {program} COMMAND [--help]\n")
    for name, app in sorted(get_commands().items()):
        if app.startswith("webapp."):
            purpose = load_command_class(app, name).help
            print(textwrap.fill(purpose, width=100, initial_indent=f"  {name:<10}", subsequent_indent=" " * 12))
    print(f"\n`{program} help` also lists Django's commands, such as createsuperuser and migrate.")


def main() -> None:
    _leave_ascii_locale()
    _print_any_character()
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "webapp.settings")
    # The engine runs its own threads; idle BLAS threads would only spin against them and other workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.argv[1:] in ([], ["-h"], ["--help"]):
        _print_commands()
        return

    # With the default of 700, the collector goes through the imported modules again and again while they load.
    gc.set_threshold(10_000)
    from django.core.management import execute_from_command_line

    execute_from_command_line(sys.argv)
    gc.freeze()  # spares the last collection
