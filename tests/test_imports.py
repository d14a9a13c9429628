"""Imports run one way."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
#: What each folder may import, besides itself and the core.
MAY_USE = {
    "core": {"solvers"},
    "solvers": set(),
    "extensions": {"solvers"},
    "files": {"extensions"},
    "samples": {"files"},
    "paper": {"solvers", "extensions"},
    "plots": {"paper"},
    "chapter": {"paper", "plots", "files"},
}


def imports():
    """The rdmlib modules that each one imports at its top level."""
    graph = {}
    for path in (ROOT / "rdmlib").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        body = ast.parse(path.read_text(encoding="utf-8")).body
        graph[name] = {node.module for node in body if isinstance(node, ast.ImportFrom)}
    return {name: (used & set(graph)) - {"rdmlib"} for name, used in graph.items()}


def folder(module):
    part = module.split(".")[1]
    return part if part in MAY_USE else "core"


def test_no_folder_imports_from_one_above_it():
    upward = [
        (name, used)
        for name, modules in imports().items()
        for used in modules
        if name != "rdmlib" and folder(used) not in {"core", folder(name), *MAY_USE[folder(name)]}
    ]
    assert upward == []


def test_there_is_no_import_cycle():
    # `from package import module` needs the module, and not what the package itself imports.
    graph = {
        name: {used for used in modules if not name.startswith(f"{used}.")}
        for name, modules in imports().items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_importing_the_library_loads_no_optional_package():
    code = "import sys, rdmlib; assert 'rdmlib.paper' not in sys.modules; import rdmlib.paper"
    command = [sys.executable, "-c", f"{code}; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "seaborn", "IPython", "gymnasium", "joblib", "pandas"} & set(loaded)
