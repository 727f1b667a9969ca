"""Which rpy2 fits the installed R. `python -m reference.rpy2_for_r` installs it.

No one release serves both Debian 12's R 4.2 and R 4.6, and pip cannot see which R there is.
"""

import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

Version = tuple[int, ...]

# From 3.6, rpy2 is three distributions that share a folder. An older one would be laid over them.
_PARTS = "rpy2", "rpy2-rinterface", "rpy2-robjects"


def _numbers(text: str) -> Version | None:
    found = re.search(r"\d+(\.\d+)+", text)
    return tuple(map(int, found[0].split("."))) if found else None


def r_version() -> Version | None:
    """Of the R that rpy2 would start; None if there is none."""
    home = os.environ.get("R_HOME")
    try:
        command = [Path(home, "bin", "R") if home else "R", "--version"]
        done = subprocess.run(command, capture_output=True, text=True)
    except OSError:
        return None
    return _numbers(done.stdout + done.stderr)


def rpy2_version() -> Version | None:
    try:
        return _numbers(metadata.version("rpy2"))
    except metadata.PackageNotFoundError:
        return None


def requirement(r: Version) -> str:
    return "rpy2>=3.5.17,<3.6" if r < (4, 5) else "rpy2>=3.6.7"


def too_old(rpy2: Version | None, r: Version | None) -> bool:
    return bool(r and rpy2 and r >= (4, 6) and rpy2 < (3, 6, 7))


def too_new(rpy2: Version | None, r: Version | None) -> bool:
    return bool(r and rpy2 and r < (4, 5) and rpy2 >= (3, 6))


def advice(rpy2: Version | None, r: Version | None) -> str | None:
    """What to install, if that is why R cannot start."""
    if r is None:
        return "R is not installed, or is neither on the PATH nor in R_HOME"
    name = ".".join(map(str, r))
    remedy = f"needs {requirement(r)}, which `python -m reference.rpy2_for_r` installs"
    if rpy2 is None:
        return f"rpy2 is not installed: R {name} {remedy}"
    if too_old(rpy2, r) or too_new(rpy2, r):
        return f"rpy2 {'.'.join(map(str, rpy2))} does not fit R {name}: that {remedy}"
    return None


def install() -> int:
    r, pip = r_version(), (sys.executable, "-m", "pip", "--quiet")
    if r is None:
        print(f"{advice(None, r)}, so rpy2 is of no use.")
        return 0
    if too_new(rpy2_version(), r):
        subprocess.run([*pip, "uninstall", "--yes", *_PARTS], check=True)
    print(f"Installing {requirement(r)}", flush=True)
    # In this mode rpy2 needs no compiler.
    environment = {"RPY2_CFFI_MODE": "ABI", **os.environ}
    return subprocess.run([*pip, "install", requirement(r)], env=environment).returncode


if __name__ == "__main__":
    sys.exit(install())
