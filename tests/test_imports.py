"""Imports point back along the line in ARCHITECTURE.md, and never in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "t2cd_bayes").rglob("*.py")
    if "__pycache__" not in path.parts
}


def imported_by(module):
    """Also inside functions, and for type checkers alone."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name in MODULES else node.module for name in inner}
    return names & MODULES.keys() - {"t2cd_bayes"}


def step_of(module):
    """Its row in the first table of ARCHITECTURE.md: that of the innermost folder named there."""
    table = (ROOT / "ARCHITECTURE.md").read_text(encoding="utf-8").split("\n## ")[0]
    rows = [line.split("|")[2] for line in table.splitlines() if line.startswith("| ")]
    steps = {
        name.replace("/", "."): n
        for n, row in enumerate(rows)
        for name in re.findall(r"`([\w/]+)(?:/|\.py)`", row)
    }
    inside = module.removeprefix("t2cd_bayes.") + "."
    return steps[max((name for name in steps if inside.startswith(f"{name}.")), key=len)]


def test_no_import_points_forward():
    forward = [
        f"{module} imports {other}"
        for module in MODULES.keys() - {"t2cd_bayes"}
        for other in imported_by(module)
        if step_of(other) > step_of(module)
    ]
    assert not forward


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: imported_by(module) for module in MODULES}).static_order()
    assert len(list(order)) == len(MODULES)
