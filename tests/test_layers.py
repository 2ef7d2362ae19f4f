import ast
import functools
import graphlib
from pathlib import Path

import mporg_hpc

PACKAGE = Path(mporg_hpc.__file__).parent
LAYERS = [
    "launcher", "errors", "validate", "flags", "text", "method", "models", "linalg", "rg", "sweeps",
    "exact", "thermal", "measure", "solve", "sample", "job", "store", "campaign", "analysis", "cli",
    "__main__",
]  # fmt: skip


@functools.cache
def imports(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return [node for node in nodes if isinstance(node, ast.ImportFrom)]


def imported_layers(path):
    package = path.relative_to(PACKAGE).parts[:-1]
    for node in imports(path):
        if node.level > len(package):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.split(".")[0] for name in names if name != "__version__")


def test_no_import_runs_back_up():
    edges = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), target)
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for target in imported_layers(path)
    }
    assert ("rg", "linalg") in edges
    assert [edge for edge in edges if LAYERS.index(edge[0]) < LAYERS.index(edge[1])] == []
    assert ("job", "store") not in edges


def imported_modules(path):
    for node in imports(path):
        if node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for target in base, *(base / alias.name for alias in node.names):
                if target.with_suffix(".py").exists():
                    yield target.with_suffix(".py")


def test_no_modules_import_each_other():
    graph = {path: set(imported_modules(path)) for path in PACKAGE.rglob("*.py")}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index(PACKAGE / "models/chain.py") < order.index(PACKAGE / "models/model.py")
