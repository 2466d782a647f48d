"""No loop can run for ever."""

import ast
import re

import jax
import jax.numpy as jnp
import pytest

from tests.command_line import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT / "rgjax").with_suffix("").parts): path.read_text("utf-8")
    for path in (ROOT / "rgjax").rglob("*.py")
}


def without_a_bound(source):
    """The lines that name JAX's own loop, or that loop for ever in Python."""
    found = []
    for node in ast.walk(ast.parse(source)):
        names = {getattr(node, field, None) for field in ("attr", "id", "name")}
        is_endless = isinstance(node, ast.While) and isinstance(node.test, ast.Constant)
        counts_on = isinstance(node, ast.Attribute) and ast.unparse(node) == "itertools.count"
        if "while_loop" in names or is_endless or counts_on:
            found.append(node.lineno)
    return found


def test_only_the_bounded_loop_is_used():
    assert [name for name, source in SOURCES.items() if without_a_bound(source)] == [
        "_numerics.loops"
    ]


@pytest.mark.parametrize(
    "source",
    [
        "x = lax.while_loop(a, b, c)",
        "from jax.lax import while_loop as repeat",
        "while True:\n    pass",
        "for turn in itertools.count():\n    pass",
    ],
)
def test_a_loop_without_a_bound_is_found(source):
    assert without_a_bound(source) == [1]


def test_the_manual_lists_every_compiled_loop():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    section = page.partition("## Loops")[2].partition("\n## ")[0]
    listed = re.findall(r"(?m)^\| `([\w.]+)`", section)
    used = [name for name, text in SOURCES.items() for _ in re.findall(r"loops\.bounded\(", text)]
    assert used and sorted(listed) == sorted(used)


def test_a_loop_that_would_never_end_stops_at_its_bound():
    from rgjax._numerics import loops

    def halvings(x):
        return loops.bounded(lambda x: x > 1, lambda _, x: x / 2, x, 50)

    turns, left = jax.vmap(halvings)(jnp.array([8.0, jnp.inf]))
    assert (turns.tolist(), left.tolist()) == ([3, 50], [1, jnp.inf])
