"""How this installation's commands are called, for the pages and messages that show one."""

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
