"""Planting a fault in a copy of a module, compiled kernels included."""

import importlib.util
import sys
from pathlib import Path


def planted(module, right, wrong, folder):
    """A copy of `module` in whose source `right`, which must stand there once, has become `wrong`."""
    source = Path(module.__file__).read_text()
    assert source.count(right) == 1, f"the fault no longer fits {module.__name__}"
    name = f"planted_{folder.name}"
    (path := folder / f"{name}.py").write_text(source.replace(right, wrong))
    specification = importlib.util.spec_from_file_location(name, path)
    sys.modules[name] = copy = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(copy)
    return copy
