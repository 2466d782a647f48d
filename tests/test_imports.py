"""The outer layers import one way, counting the imports inside functions too."""

import ast
import graphlib

from tests.command_line import ROOT

# Outermost first. Everything else in the package lies below these.
OUTER = ("_cli", "_compare", "_files")


def imports():
    """Each module of the package, and the modules of the package that it imports."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "rgjax").rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in paths else node.module for name in names}
    # The top of the package names every layer, and loads none before it is used.
    modules = paths.keys() - {"rgjax", "rgjax.__main__"}
    return {module: graph[module] & modules for module in modules}


def depth(module):
    layer = module.split(".")[1]
    return OUTER.index(layer) if layer in OUTER else len(OUTER)


def test_no_layer_imports_one_further_out():
    edges = [(module, other) for module, others in imports().items() for other in others]
    assert ("rgjax._cli.app", "rgjax._cli.compare") in edges
    assert [edge for edge in edges if depth(edge[1]) < depth(edge[0])] == []


def test_the_outer_layers_hold_no_cycle():
    outer = {module: others for module, others in imports().items() if depth(module) < len(OUTER)}
    graphlib.TopologicalSorter(outer).prepare()
