"""Under `make test WHEEL=FOLDER`, what is tested is the installed package."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.skipif("WHEEL" not in os.environ, reason="the source is being tested")
@pytest.mark.parametrize("package", ["trslds", "trslds_workers", "trslds_service"])
def test_the_tests_and_their_processes_import_the_wheel(package):
    probe = f"import importlib.util as found; print(found.find_spec('{package}').origin)"
    theirs = subprocess.check_output([sys.executable, "-c", probe], text=True).strip()
    assert import_module(package).__file__ == theirs == str(Path(os.environ["WHEEL"], package, "__init__.py"))
