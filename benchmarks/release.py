"""The last release, taken from git and imported beside today's code."""

import atexit
import io
import subprocess
import sys
import tempfile
import zipfile
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

COMMIT = "3d250a4"
_NAME = "icc_port_released"


@cache
def released() -> Any:
    """The package as it was. Its imports are all relative, so it runs under another name."""
    command = ["git", "archive", "--format=zip", COMMIT, "icc_port"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder.name)
    spec = spec_from_file_location(_NAME, Path(folder.name, "icc_port", "__init__.py"))
    assert spec is not None
    assert spec.loader is not None
    package = sys.modules[_NAME] = module_from_spec(spec)
    spec.loader.exec_module(package)
    return package
