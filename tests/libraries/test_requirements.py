"""What pyproject.toml declares, against what the code imports and how it calls it."""

import ast
import re
import runpy
import sys
import tomllib
import warnings
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
OURS = {"tuner", "objectives"}


def imported_packages():
    files = [path for package in OURS for path in (ROOT / package).rglob("*.py")]
    for node in (node for path in files for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_imported_library_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["cluster"]
    declared = set(re.findall(r"[a-z][\w-]*", " ".join(requirements)))
    providers = packages_distributions()
    libraries = set(imported_packages()) - OURS - sys.stdlib_module_names
    assert {name for name in libraries if declared.isdisjoint(map(str.lower, providers.get(name, [name])))} == set()


def test_requirements_are_pinned_to_their_lower_bounds():
    pinned = runpy.run_path(str(ROOT / ".ci" / "lowest.py"))["pinned"]
    assert pinned("dask[distributed]>=2024.8") == "dask[distributed]==2024.8"
    assert pinned("numpy >= 2.0, <3; os_name == 'nt'") == "numpy==2.0; os_name == 'nt'"
    with pytest.raises(SystemExit, match="no lower bound"):
        pinned("numpy")


@pytest.mark.parametrize(
    ("category", "module"),
    [(DeprecationWarning, "tuner.search"), (PendingDeprecationWarning, "objectives"), (FutureWarning, "optuna")],
)
def test_a_deprecated_call_fails_the_tests(category, module):
    with pytest.raises(category):
        warnings.warn_explicit("to be removed", category, "file.py", 1, module)
