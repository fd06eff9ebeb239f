import ast
import graphlib
import importlib.util
import sys

import pytest
from commands import ROOT, output_of

PACKAGE = ROOT / "python" / "zakotfs"
# A folder may import those on earlier lines, and the modules at the top of the package.
LAYERS = (
    {"coding"},
    {"waveform"},
    {"channels", "receive"},
    {"recordings", "sim", "transfer"},
    {"radio"},
    {"gui", "link"},
    {"blocks"},
    {"flowgraphs"},
    {"bench", "instruments"},
    {"cli"},
)
RANKS = {folder: rank for rank, folders in enumerate(LAYERS) for folder in folders}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(name):
    """The package's own modules that one of them imports, in a function or for typing too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[name].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            relative = "." * node.level + (node.module or "")
            target = importlib.util.resolve_name(relative, name.rpartition(".")[0])
            found |= {target, *(f"{target}.{alias.name}" for alias in node.names)}
    return found & set(MODULES)


def test_folders_import_only_lower_layers():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(RANKS)
    pairs = [(name, target) for name in MODULES for target in imports_of(name)]
    folders = {(name.split(".")[1], target.split(".")[1], name) for name, target in pairs}
    upward = [
        (name, imported)
        for own, imported, name in folders
        if own != imported and RANKS.get(imported, -1) >= RANKS.get(own, len(LAYERS))
    ]
    assert not upward


def test_no_modules_import_each_other():
    order = graphlib.TopologicalSorter({name: imports_of(name) for name in MODULES}).static_order()
    assert set(order) == set(MODULES)


@pytest.mark.parametrize(
    "folder", ["coding", "waveform", "channels", "receive", "link.protocol", "sim"]
)
def test_the_library_needs_no_gnu_radio(folder):
    inside = [name for name in MODULES if name.startswith(f"zakotfs.{folder}.")]
    names = [f"gnuradio.{name}" for name in inside if not name.endswith("__init__")]
    code = (
        f"import sys, {', '.join(names)}; print('pmt' in sys.modules, 'gnuradio.gr' in sys.modules)"
    )
    assert output_of([sys.executable, "-c", code]) == "False False\n"
