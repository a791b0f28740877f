"""Imports go only up: spec ← golden, hdl ← sim ← host."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "spec": set(),
    "golden": {"spec"},
    "hdl": {"spec"},
    "sim": {"spec", "golden", "hdl"},
    "host": {"spec", "golden", "hdl", "sim"},
}


def _layers_imported(path):
    package = ".".join(("unmura", *path.relative_to(ROOT).parent.parts))
    for node in ast.walk(ast.parse(path.read_text())):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{name}" for name in names]
        yield from (
            name.removeprefix("unmura.").split(".")[0]
            for name in names
            if name.startswith(("unmura.", "tb."))
        )


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_above_it(layer):
    imports = {
        (str(path), other) for path in (ROOT / layer).rglob("*.py") for other in _layers_imported(path)
    }
    assert imports
    assert {(path, other) for path, other in imports if other not in {layer, *MAY_IMPORT[layer]}} == set()
