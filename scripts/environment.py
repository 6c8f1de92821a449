"""Make `.venv` ready, with the packages of a requirements file. `make` calls this, and on Windows the user does.

An environment that cannot work, because its Python is gone or too old, is made anew. This file must start under an old
Python too, in order to say so, and therefore uses no syntax newer than 3.6.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

OLDEST_PYTHON = (3, 11)
VENV = Path(".venv")
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
#: The packages that TropNet needs to run. Every other list includes this one.
RUNTIME = Path("requirements.txt")


def main(requirements: Path) -> None:
    # A copy of each list inside the environment records what is installed there.
    lists = {RUNTIME, requirements}
    is_sound = is_new_enough(str(PYTHON))
    if is_sound and all(is_installed(path) for path in lists):
        return

    if not (is_sound and gets_pip()):
        make_environment()

    print(
        f"Installing the packages of {requirements} into .venv. The first time, this takes a minute or two.", flush=True
    )
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-r", str(requirements)]
    if subprocess.call(install):
        sys.exit("The packages could not be installed. Mend what pip says above, and run the same command again.")
    for path in lists:
        shutil.copyfile(path, VENV / path.name)


def succeeds(*command: str) -> bool:
    try:
        return subprocess.call(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0
    except OSError:
        return False


def is_new_enough(python: str) -> bool:
    return succeeds(python, "-c", f"import sys; sys.exit(sys.version_info < {OLDEST_PYTHON})")


def is_installed(requirements: Path) -> bool:
    record = VENV / requirements.name
    return record.exists() and record.read_bytes() == requirements.read_bytes()


def gets_pip() -> bool:
    """Tell whether the environment has pip, or can be given it."""
    version = (str(PYTHON), "-m", "pip", "--version")
    return succeeds(*version) or (succeeds(str(PYTHON), "-m", "ensurepip") and succeeds(*version))


def make_environment() -> None:
    """Make the environment with this Python, or else with the first on the path that is new enough."""
    major, minor = OLDEST_PYTHON
    this_python = getattr(sys, "_base_executable", sys.executable)  # not the one inside .venv, which is cleared
    candidates = [this_python, *(f"python{major}.{later}" for later in range(minor, minor + 10))]
    python = next(filter(is_new_enough, candidates), None)
    if python is None:
        sys.exit(
            f"TropNet needs Python {major}.{minor} or later, and this is {sys.version.split()[0]}. "
            "Install a newer one. If it is not on the path, name it: make run PYTHON=/path/to/python3"
        )

    if VENV.exists():
        print("The environment .venv has no pip, or its Python is gone or too old, so it is made anew.", flush=True)
    if subprocess.call([python, "-m", "venv", "--clear", str(VENV)]):
        sys.exit(
            f"{python} could not make an environment with pip. On Debian and Ubuntu, install the package python3-venv. "
            "Then run the same command again."
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else RUNTIME)
