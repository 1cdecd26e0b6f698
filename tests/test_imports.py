"""What the module imports."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import hybridlab as hl

MODULE = Path(hl.__file__).parent

# Each room may import from those after it.
ROOMS = [
    "plots",
    "examples",
    "control",
    "solver",
    "relaxation",
    "miqp",
    "modelling",
    "search",
    "bounds",
    "programs",
    "hybrid",
    "finite",
    "convex",
    "_checks",
    "_cache",
]
PAPERS_PART = ["control", "search", "bounds", "programs", "hybrid", "finite", "convex"]
BEYOND_THE_PAPER = {"relaxation", "miqp", "modelling"}


def files(room):
    return [*MODULE.glob(f"{room}.py"), *MODULE.glob(f"{room}/**/*.py")]


def imports(file):
    """Yield the dotted names that a file imports, inside functions and for annotations too."""
    package = ".".join(file.relative_to(MODULE.parent).parent.parts)
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def rooms_imported_by(room):
    """An import of the whole module, or of a name at its top, gives a name that is no room."""
    names = [name.split(".") for file in files(room) for name in imports(file)]
    return {parts[:2][-1] for parts in names if parts[0] == "hybridlab"}


def test_every_file_is_in_a_room():
    listed = {file for room in ROOMS for file in files(room)}
    assert set(MODULE.rglob("*.py")) - listed == {MODULE / "__init__.py"}


@pytest.mark.parametrize("room", ROOMS)
def test_imports_run_one_way(room):
    assert rooms_imported_by(room) <= set(ROOMS[ROOMS.index(room) :])


def test_the_papers_part_imports_nothing_beyond_the_paper():
    """The controller reaches the other searches only through `solve`."""
    for room in PAPERS_PART:
        assert not rooms_imported_by(room) & BEYOND_THE_PAPER, room
    assert "relaxation" in rooms_imported_by("solver")


def test_the_solver_imports_no_plotting_library():
    code = "import hybridlab as hl, sys; hl.solve(hl.examples.springboard()); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "daqp" in loaded.stdout.split()
    assert not {"matplotlib", "ipywidgets"} & set(loaded.stdout.split())
