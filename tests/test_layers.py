"""Imports run one way, in the order that docs/code.md lists."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "graphfill"


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                if name.startswith("graphfill.") and "__version__" not in name:
                    yield name.split(".")[1]


def test_each_part_is_on_the_map_and_imports_only_those_after_it():
    layers = (ROOT / "docs" / "code.md").read_text().split("## Layers")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", layers, re.MULTILINE))
    order = re.findall(r"`(\w+)", first_cells)
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if not part.startswith("__"):
            assert set(imported_parts(path)) <= set(order[order.index(part) :]), path


def test_numpy_waits_until_the_command_has_limited_its_threads():
    code = "import sys, graphfill.cli.running, graphfill.cli.comparing; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def module_imports(path, modules):
    """The package's modules that a file imports, also inside functions and for type checking."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in modules else node.module for name in named)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_modules_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    # Every import runs the package's own `__init__`, which loads the rest only on demand.
    del modules["graphfill"]
    imports = {name: set(module_imports(path, modules)) & set(modules) for name, path in modules.items()}
    TopologicalSorter(imports).prepare()
