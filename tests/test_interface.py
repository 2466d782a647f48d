"""The public surface: what each name must bring with it."""

import ast
import collections
import doctest
import inspect
import re
import subprocess
import sys

import matplotlib
import pytest

import rgjax
from tests.command_line import ROOT


def public_names(module=rgjax, prefix=""):
    for name in module.__all__:
        if inspect.ismodule(value := getattr(module, name)):
            yield from public_names(value, f"{name}.")
        else:
            yield prefix + name


def public(name):
    value = rgjax
    for part in name.split("."):
        value = getattr(value, part)
    return value


NAMES = list(public_names())
FUNCTIONS = [name for name in NAMES if inspect.isfunction(public(name))]


def test_only_the_public_names_load():
    assert all(getattr(rgjax, name) is not None for name in rgjax.__all__)
    with pytest.raises(AttributeError, match="solver"):
        rgjax.solver  # noqa: B018


def test_the_version_is_the_one_to_cite():
    assert f"\nversion: {rgjax.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_every_status_explains_itself():
    assert len({status.message for status in rgjax.Status}) == len(rgjax.Status)


def test_every_result_type_is_public():
    kinds = {inspect.signature(public(name)).return_annotation for name in FUNCTIONS}
    ours = {x for x in kinds if getattr(x, "__module__", "").startswith("rgjax")}
    assert len(ours) > 20 and ours <= {public(name) for name in NAMES if name not in FUNCTIONS}
    others = {rgjax.Hamiltonian, rgjax.Saved, rgjax.Shells}
    assert all(issubclass(kind, rgjax.Result) for kind in ours - others)


def test_no_name_means_two_classes():
    names = collections.Counter(
        node.name.lstrip("_")
        for path in (ROOT / "rgjax").rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_every_argument_and_an_example(name):
    text, parameters = inspect.getdoc(public(name)), inspect.signature(public(name)).parameters
    arguments = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^    (\w+): ", arguments) == list(parameters)
    assert ">>> " in text.partition("\nExamples:\n")[2]
    assert not [x for x in parameters.values() if str(x.annotation).endswith("typing.Any")]


@pytest.mark.slow
@pytest.mark.parametrize("group", ["plots.", ""])
def test_docstring_examples(group, tmp_path, monkeypatch):
    matplotlib.use("agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for name in [*NAMES, "presets"]:
        if name.startswith("plots.") == bool(group):
            text = inspect.getdoc(public(name)) or ""
            runner.run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
            pyplot.close("all")
    assert runner.tries > 40 and not runner.failures


SCRIPT = """
import numpy as np
from matplotlib.figure import Figure

import rgjax
from rgjax.typing import Levels, Reals


def lowest_five(levels: Levels, g: Reals) -> rgjax.Lowest:
    return rgjax.lowest(levels, g, particles=7, count=5)


def keep(result: rgjax.Result) -> Figure:
    print(result.save("result.npz").name, result.axes["energy"][0].upper())
    return rgjax.plots.figure(result)


shells: rgjax.LevelFile = rgjax.read_levels("tin.txt")
keep(lowest_five(shells, [0.1, 0.2]))
keep(lowest_five([0, 1.5, 2], np.linspace(0, 1, 5)))
warm: rgjax.Thermal = rgjax.thermal(rgjax.presets.goe(8), 0.3, pairs=4, temperature=[0.5, 1])
isotopes: rgjax.Chain = rgjax.chain(shells, 0.2, range(2, 9))
saved: rgjax.Saved = rgjax.load("result.npz")
best: rgjax.yang_yang.Minimum = rgjax.yang_yang.minimise(shells, 0.2, 3, state=[1, 2, 0])
print(float(warm.entropy[0]), isotopes.table().upper(), saved.energy.shape, rgjax.__version__)
"""
MISTAKES = """
wrong: rgjax.Thermal = rgjax.solve(shells, 0.2, 3)
rgjax.solve(shells, 0.2, 3.0)
rgjax.solve(shells, {"g": 0.2}, 3)
warm.heat_capacitance
"""


@pytest.mark.slow
def test_a_users_script_passes_mypy_and_its_mistakes_do_not(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT + MISTAKES)
    options = "--strict", "--follow-imports=silent", f"--cache-dir={tmp_path}"
    command = [sys.executable, "-m", "mypy", *options, str(tmp_path / "script.py")]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600).stdout
    lines = [int(x) for x in re.findall(r"script\.py:(\d+): error", printed)]
    first = SCRIPT.count("\n") + 2
    assert lines == list(range(first, first + 4)), printed
