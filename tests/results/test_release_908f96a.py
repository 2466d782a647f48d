"""Every kind of result that release 908f96a wrote still opens, plots, and comes out the same.

The folders are the output of its commands.txt, less the figures, and axes.json has the axes that
its `to_xarray` gave. They stand for users' files, so never write them again with later code.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rgjax
from tests import exact
from tests.command_line import read_table

pytest_plugins = ["tests.command_line"]

STORED = Path(__file__).parents[1] / "format-1" / "908f96a"
COMMANDS = {line.split()[-1]: line for line in (STORED / "commands.txt").read_text().splitlines()}
AXES = json.loads((STORED / "axes.json").read_text())
# These describe the solver, and not the state.
OF_THE_SOLVER = (
    "error handed_over iterations iteration first_loss loss polarisation_error coherence_error"
)


@pytest.mark.parametrize("name", COMMANDS)
def test_it_opens_whole_and_plots(name):
    saved = rgjax.load(STORED / name)
    assert (saved.kind, saved.rgjax_version) == (COMMANDS[name].split()[0], "0.1.0")
    assert {field: list(axes) for field, axes in saved.axes.items()} == AXES[name]
    assert saved.ok.all() and saved.to_xarray().variables.keys() >= AXES[name].keys()
    figure = rgjax.plots.figure(saved, Figure())
    assert any(ax.lines or ax.images for ax in figure.axes)


def test_its_numbers_are_the_exact_ones():
    chain, spin = rgjax.load(STORED / "chain"), rgjax.load(STORED / "decoherence")
    levels, slots = chain.inputs["levels"], chain.inputs["degeneracy"]
    expected = [exact.multiplets(levels, 0.3, n, slots)[0][0] for n in chain.particles]
    np.testing.assert_allclose(chain.energy, expected, atol=1e-10)
    evolved = exact.central_spin_evolution(0.3, [1.0, 0.6], spin.times, [1, 0])
    np.testing.assert_allclose([spin.polarisation, spin.coherence], evolved, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_its_command_gives_all_that_it_gave(cli, name):
    for file in [*STORED.glob("*.toml"), STORED / "shells.txt"]:
        shutil.copy(file, ".")
    cli(COMMANDS[name])
    again, stored = rgjax.load(name), rgjax.load(STORED / name)
    assert again.kind == stored.kind
    # None stood for an input that the config did not give.
    given = {key: x for key, x in stored.inputs.items() if x is not None}
    assert {key: again.inputs[key] for key in given} == given
    if name == "quench":
        # The heaviest states come first, but rounding orders two mirror images of equal weight.
        np.testing.assert_allclose(again.weights, stored.weights, rtol=0, atol=1e-7)
        order = [again.states.tolist().index(label) for label in stored.states.tolist()]
        again.arrays.update({x: again.arrays[x][order] for x in ("states", "work", "weights")})
    for field, values in stored.arrays.items():
        new = again.arrays[field]
        assert (new.shape, new.dtype, again.axes[field]) == (
            values.shape,
            values.dtype,
            stored.axes[field],
        )
        if field not in OF_THE_SOLVER.split():
            # A pair of conjugate rapidities may come in either order.
            both = (
                np.sort_complex(x.round(8)) if field == "rapidities" else x for x in (new, values)
            )
            np.testing.assert_allclose(*both, rtol=0, atol=1e-7, err_msg=field)
    table = "summary.csv" if name == "sweep" else "result.csv"
    columns = read_table(STORED / name / table).dtype.names
    assert set(read_table(Path(name, table)).dtype.names) >= set(columns)
